package migrate

import (
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/tasks/fileset"
)

// Turborepo's key for a task covers the inputs of all its dependencies, while nadle's covers their outputs.
// This file adds inputs where the outputs would miss a change.

// indirectInputs is what a task reads through its dependencies, and their outputs do not show.
type indirectInputs struct {
	reader                *workspace
	globs, env, dependsOn []string
	// whole says that the reader's own inputs cover its workspace.
	whole bool
}

// dependency is a task that another depends on, directly or not.
type dependency struct {
	at        *workspace
	reference string
	// hidden says that a cached task lies between the two, whose fingerprint holds only its outputs.
	hidden bool
}

// indirect follows a task's dependencies, nearest first.
func (t *turbo) indirect(w *workspace, references []string, whole bool) *indirectInputs {
	b, seen := &indirectInputs{reader: w, whole: whole}, map[string]bool{}
	var queue []dependency
	for _, reference := range references {
		queue = append(queue, dependency{w, reference, false})
	}
	for ; len(queue) > 0; queue = queue[1:] {
		d := queue[0]
		owner, script := splitKey(d.reference)
		if owner != "" {
			d.at = t.named[owner]
		}
		if d.at == nil || seen[d.at.key+"#"+script] {
			continue
		}
		seen[d.at.key+"#"+script] = true
		// A reference that starts with ^ or $ has no definition.
		definition := t.definition(d.at, script)
		if definition == nil {
			continue
		}
		runs := d.at == t.anyPackage || d.at.scripts[script] != ""
		switch {
		case !runs || len(definition.Outputs) == 0:
			lists, _ := definition.inputLists()
			b.addGlobs(d.at, slices.Concat(lists...), b.whole)
			if runs {
				b.env = append(b.env, included(definition.Env, variable)...)
			}
		// Wireit's chains are long and cross packages, so their outputs would fill the config.
		case d.hidden && t.root.tool == "Wireit":
			b.dependsOn = append(b.dependsOn, strings.TrimPrefix(d.at.key+"#"+script, w.key+"#"))
		case d.hidden:
			b.addGlobs(d.at, definition.Outputs, false)
		}
		for _, next := range definition.DependsOn {
			queue = append(queue, dependency{d.at, next, d.hidden || runs && definition.cached()})
		}
	}
	return b
}

// addGlobs adds the globs of a workspace's task. covered says that the reader's own files need not be added.
func (b *indirectInputs) addGlobs(at *workspace, globs []string, covered bool) {
	for _, glob := range globs {
		switch {
		case !isPositive(glob):
		case strings.HasPrefix(glob, turboRoot) || at == b.reader && !covered:
			b.globs = append(b.globs, glob)
		case at != b.reader:
			b.globs = append(b.globs, turboRoot+path.Join(fileset.Escape(at.Path), glob))
		}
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
