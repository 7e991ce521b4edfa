package migrate

import (
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/tasks/fileset"
)

// Turborepo's key for a task covers the inputs of all its dependencies, while nadle's covers their outputs.
// This file adds inputs where the outputs would miss a change.

// indirectInputs is what a task reads through dependencies that declare no outputs.
type indirectInputs struct {
	reader     *workspace
	globs, env []string
	// whole says that the reader's own inputs cover its workspace.
	whole bool
	seen  map[string]bool
}

func (t *turbo) addIndirect(b *indirectInputs, w *workspace, references []string) {
	for _, reference := range references {
		owner, script := splitKey(reference)
		at := w
		if owner != "" {
			at = t.named[owner]
		}
		if at == nil || b.seen[at.key+"#"+script] {
			continue
		}
		b.seen[at.key+"#"+script] = true
		// A reference that starts with ^ or $ has no definition.
		definition := t.definition(at, script)
		runs := at == t.anyPackage || at.scripts[script] != ""
		if definition == nil || runs && len(definition.Outputs) > 0 {
			continue
		}
		lists, _ := definition.inputLists()
		for _, glob := range slices.Concat(lists...) {
			switch {
			case !isPositive(glob):
			case strings.HasPrefix(glob, turboRoot) || at == b.reader && !b.whole:
				b.globs = append(b.globs, glob)
			case at != b.reader:
				b.globs = append(b.globs, turboRoot+path.Join(fileset.Escape(at.Path), glob))
			}
		}
		if runs {
			b.env = append(b.env, included(definition.Env, variable)...)
		}
		t.addIndirect(b, at, definition.DependsOn)
	}
}

// chooseTransit names a task that no workspace has, if any workspace has a library.
func (t *turbo) chooseTransit() {
	if !slices.ContainsFunc(t.workspaces[1:], func(w *workspace) bool { return len(t.project.Links(w.ID)) > 0 }) {
		return
	}
	name := "sources"
	hasScript := func(w *workspace) bool { return w.all[name] != "" }
	for slices.Contains(t.scripts, name) || slices.ContainsFunc(t.workspaces, hasScript) {
		name += "0"
	}
	t.transit = "^" + name
}

// looksUpstream reports whether a task's own dependencies already put its libraries into its key.
func (t *turbo) looksUpstream(w *workspace, script string, seen map[string]bool) bool {
	definition := t.definition(w, script)
	if seen[script] || definition == nil {
		return false
	}
	seen[script] = true
	return slices.ContainsFunc(definition.DependsOn, func(reference string) bool {
		if name, caret := strings.CutPrefix(reference, "^"); caret {
			// The outputs of another task, such as a generator, are only a part of a library.
			upstream := t.root.Tasks[name]
			return name == "build" || upstream != nil && len(upstream.Outputs) == 0
		}
		return t.looksUpstream(w, reference, seen)
	})
}
