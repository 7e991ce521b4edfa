package project

import (
	"cmp"
	"encoding/json"
	"strings"
)

// Relabel applies the alias option: a JSON object from workspace paths to labels.
func (p *Project) Relabel(aliases json.RawMessage) error {
	var err error
	eachField(aliases, func(path string, label json.RawMessage) {
		err = cmp.Or(err, p.setLabel(path, label))
	})
	if err != nil || len(aliases) == 0 {
		return err
	}
	byLabel := make(map[string][]*Workspace, len(p.Workspaces))
	for _, w := range p.Workspaces {
		byLabel[w.Label] = append(byLabel[w.Label], w)
	}
	for _, w := range p.Workspaces {
		same, owner := byLabel[w.Label], p.byID[w.Label]
		switch {
		case w.Label == "" && w.Path == ".":
		case w.Label == "":
			return configErrorf(`Workspace "%s" has an empty label. Only the root workspace may have an empty label.`, w.ID)
		case len(same) > 1:
			return configErrorf(`Workspace "%s" has label "%s" which conflicts with workspace "%s".`, w.ID, w.Label, same[1].ID)
		case owner != nil && owner != w:
			return configErrorf(`Workspace "%s" has label "%s" which conflicts with the ID of workspace "%s".`,
				w.ID, w.Label, owner.ID)
		}
	}
	return nil
}

func (p *Project) setLabel(path string, label json.RawMessage) error {
	w := p.byPath[path]
	if w == nil {
		paths := make([]string, len(p.Workspaces))
		for i, w := range p.Workspaces {
			paths[i] = w.Path
		}
		return configErrorf(`Alias key "%s" does not match any workspace. Known paths: %s`, path, strings.Join(paths, ", "))
	}
	// A null leaves the label as it is.
	if json.Unmarshal(label, &w.Label) != nil {
		return configErrorf(`Invalid alias for "%s": expected a string, received %s.`, path, label)
	}
	return nil
}
