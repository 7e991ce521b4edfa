package migrate

import (
	"slices"
	"strings"
)

// Package managers allow a cycle of packages, as when a library is tested with a helper that imports it. "^build" would
// then wait for itself, so the config spells out that package's dependencies, without the dev dependency.

// cutLinks returns, for each workspace, the ids of the dev dependencies that a script must not wait for.
func (m *migration) cutLinks(script string) map[*workspace][]string {
	cut := map[*workspace][]string{}
	links := func(w *workspace) []string {
		return slices.DeleteFunc(slices.Clone(m.project.Upstream(w.ID)), func(id string) bool {
			return slices.Contains(cut[w], id)
		})
	}
	for _, w := range m.inCycles() {
		for _, id := range links(w) {
			if w.all[script] == "" || !slices.Contains(w.devOnly, m.byID[id].name) {
				continue
			}
			// Only another task on the way back makes a cycle of tasks.
			if slices.ContainsFunc(m.reach([]string{id}, links, w), func(on *workspace) bool {
				return on != w && on.all[script] != "" && slices.Contains(m.reach([]string{on.ID}, links, w), w)
			}) {
				cut[w] = append(cut[w], id)
			}
		}
	}
	return cut
}

// inCycles returns the workspaces from which links lead to a cycle.
func (m *migration) inCycles() []*workspace {
	const open, cyclic, acyclic = 1, 2, 3
	states := map[*workspace]int{}
	var isClear func(w *workspace) bool
	isClear = func(w *workspace) bool {
		if states[w] == 0 {
			states[w] = open
			state := acyclic
			for _, id := range m.project.Upstream(w.ID) {
				if !isClear(m.byID[id]) {
					state = cyclic
				}
			}
			states[w] = state
		}
		return states[w] == acyclic
	}
	return slices.DeleteFunc(slices.Clone(m.workspaces), isClear)
}

// reach returns the workspaces with the given ids and all that their links lead to, but not past end.
func (m *migration) reach(ids []string, links func(*workspace) []string, end *workspace) (found []*workspace) {
	seen := map[string]bool{}
	for queue := slices.Clone(ids); len(queue) > 0; queue = queue[1:] {
		if w := m.byID[queue[0]]; !seen[w.ID] {
			seen[w.ID], found = true, append(found, w)
			if w != end {
				queue = append(queue, links(w)...)
			}
		}
	}
	return found
}

// breakCycles rewrites the declared tasks so that none waits for itself through a dev dependency.
func (m *migration) breakCycles() {
	for _, d := range m.declared {
		caret := "^" + d.script
		if !slices.ContainsFunc(m.workspaces, func(w *workspace) bool { return d.waits(w, caret) }) {
			continue
		}
		cuts := m.cutLinks(d.script)
		for _, w := range m.workspaces {
			if cuts[w] == nil || !d.waits(w, caret) {
				continue
			}
			m.spellOut(w, d.each[w], d.script, cuts[w])
			// What runs after it, such as the tests, still needs the dev dependency built.
			for _, other := range m.declared {
				if other.waits(w, d.script) {
					other.each[w].dependsOn = appendNew(slices.Clip(other.each[w].dependsOn), caret)
				}
			}
			m.note("A cycle of packages runs through a dev dependency of each of these tasks. They do not wait for it, "+
				"and name their other dependencies: %s.", w.key+"#"+d.script)
		}
	}
}

func (d *declaration) waits(w *workspace, reference string) bool {
	return d.each[w] != nil && slices.Contains(d.each[w].dependsOn, reference)
}

// spellOut replaces "^script" by the links that are not cut. The libraries' files take its place in the key.
func (m *migration) spellOut(w *workspace, t *task, script string, cut []string) {
	t.dependsOn = slices.DeleteFunc(slices.Clone(t.dependsOn), func(name string) bool { return name == "^"+script })
	upstream := func(w *workspace) []string { return m.project.Upstream(w.ID) }
	for _, id := range upstream(w) {
		if key := m.byID[id].key; !slices.Contains(cut, id) && !strings.Contains(key, "#") {
			t.dependsOn = append(t.dependsOn, key+"#"+script)
		}
	}
	for _, library := range m.reach(upstream(w), upstream, w) {
		if library != w {
			t.inputs.git = append(slices.Clip(t.inputs.git), rooted(library.Path))
		}
	}
}
