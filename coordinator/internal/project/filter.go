package project

import (
	"context"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// selector is one --filter: [!][...[^]] name{folder}[ref] [[^]...]
type selector struct {
	text                                        string
	exclude, dependents, dependencies, dropSelf bool
	name, folder, ref                           string
}

func parseSelector(text string) (s selector, err error) {
	s.text = text
	text, s.exclude = strings.CutPrefix(text, "!")
	if text, s.dependencies = strings.CutSuffix(text, "..."); s.dependencies {
		text, s.dropSelf = strings.CutSuffix(text, "^")
	}
	if text, s.dependents = strings.CutPrefix(text, "..."); s.dependents && strings.HasPrefix(text, "^") {
		text, s.dropSelf = text[1:], true
	}
	if first, _, _ := strings.Cut(text, "/"); first == "." || first == ".." {
		s.folder = text
		return s, nil
	}
	if open := strings.LastIndexByte(text, '['); open >= 0 && open < len(text)-2 && strings.HasSuffix(text, "]") {
		text, s.ref = text[:open], text[open+1:len(text)-1]
	}
	if open := strings.IndexByte(text, '{'); open >= 0 && open < len(text)-2 && strings.HasSuffix(text, "}") {
		text, s.folder = text[:open], text[open+1:len(text)-1]
	}
	s.name = text
	if strings.ContainsAny(text, "{}[]") || s.name+s.folder+s.ref == "" {
		return s, configErrorf(`Invalid filter "%s". Expected a package's name, ./path, {path} or [ref], `+
			`with "..." before or after it for dependents or dependencies.`, s.text)
	}
	return s, nil
}

// Filter returns the ids of the workspaces that selectors in pnpm's syntax pick, one after another.
// Their paths start at the current directory. byChange is true if one has a git ref.
func (p *Project) Filter(ctx context.Context, selectors []string) (picked map[string]bool, byChange bool, err error) {
	picked = map[string]bool{}
	onlyExcludes := true
	for i, text := range selectors {
		s, err := parseSelector(text)
		if err != nil {
			return nil, false, err
		}
		ids, err := p.pick(ctx, s)
		if err != nil {
			return nil, false, err
		}
		byChange, onlyExcludes = byChange || s.ref != "", onlyExcludes && s.exclude
		if i == 0 && s.exclude {
			for _, w := range p.Workspaces {
				picked[w.ID] = true
			}
		}
		if s.exclude {
			maps.DeleteFunc(picked, func(id string, _ bool) bool { return ids[id] })
		} else {
			maps.Copy(picked, ids)
		}
	}
	if onlyExcludes && len(p.Workspaces) > 1 {
		delete(picked, protocol.RootWorkspace)
	}
	return picked, byChange, nil
}

func (p *Project) pick(ctx context.Context, s selector) (map[string]bool, error) {
	matched := p.Workspaces
	var err error
	if s.folder != "" {
		matched, err = inFolder(matched, p.start, s.folder, s.ref != "")
	}
	if s.name != "" && err == nil {
		matched, err = p.named(matched, s.name)
	}
	if err != nil {
		return nil, configErrorf(`Invalid filter "%s": %v`, s.text, err)
	}
	if len(matched) == 0 {
		return nil, protocol.Failf(protocol.TaskNotFoundError, `No workspace matches the filter "%s".`, s.text)
	}
	ids := make(map[string]bool, len(matched))
	for _, w := range matched {
		ids[w.ID] = true
	}
	if s.ref != "" {
		changed, err := p.changedForFilter(ctx, s.ref)
		if err != nil {
			return nil, err
		}
		maps.DeleteFunc(ids, func(id string, _ bool) bool { return !changed[id] })
	}
	var dependents, dependencies map[string]bool
	if s.dependents {
		dependents = reachable(ids, p.backLinks())
	}
	if s.dependencies {
		dependencies = reachable(union(ids, dependents), p.Links)
	}
	if s.dropSelf {
		ids = nil
	}
	return union(ids, dependents, dependencies), nil
}

// inFolder keeps the workspaces whose folders a pattern matches, or also lie below one.
func inFolder(workspaces []*Workspace, base, pattern string, below bool) ([]*Workspace, error) {
	exact := filepath.Join(base, pattern)
	if filepath.IsAbs(pattern) {
		exact = filepath.Clean(pattern)
	}
	pattern = strings.TrimRight(pattern, "/")
	patterns := []string{pattern + "/package.json"}
	if below {
		patterns = append(patterns, pattern+"/**/package.json")
	}
	set, err := fileset.Compile(base, patterns, fileset.Options{})
	if err != nil {
		return nil, err
	}
	matches := func(w *Workspace) bool { return w.Dir == exact || set.Match(filepath.Join(w.Dir, manifestName)) }
	return keep(workspaces, matches), nil
}

// named keeps the workspaces whose package has the name, in which * is any text.
// Failing that, it may lack its scope, or be an id, a label or a path from the root. A workspace with no
// package.json also goes by its folder's name.
func (p *Project) named(workspaces []*Workspace, name string) ([]*Workspace, error) {
	pattern, err := wildcard.Compile(name)
	if err != nil {
		return nil, err
	}
	found := keep(workspaces, func(w *Workspace) bool { return w.name() != "" && pattern.Match(w.name()) })
	if len(found) > 0 {
		return found, nil
	}
	found = keep(workspaces, func(w *Workspace) bool {
		scope, bare, scoped := strings.Cut(w.name(), "/")
		return scoped && strings.HasPrefix(scope, "@") && pattern.Match(bare)
	})
	if len(found) == 1 {
		return found, nil
	}
	found = keep(workspaces, func(w *Workspace) bool {
		return name == "//" && w.Path == "." || pattern.Match(w.ID) || w.Label != "" && pattern.Match(w.Label)
	})
	if len(found) > 0 || name == "//" {
		return found, nil
	}
	if found, err = inFolder(workspaces, p.Root, strings.TrimPrefix(name, "//"), false); len(found) > 0 || err != nil {
		return found, err
	}
	return keep(workspaces, func(w *Workspace) bool {
		return w.Manifest == nil && w.Path != "." && pattern.Match(filepath.Base(w.Dir))
	}), nil
}

func keep(workspaces []*Workspace, wanted func(*Workspace) bool) []*Workspace {
	return slices.DeleteFunc(slices.Clone(workspaces), func(w *Workspace) bool { return !wanted(w) })
}
