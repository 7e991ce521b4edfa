package coordinator

import (
	"maps"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/coordinator/internal/yamlconfig"
	"github.com/nadle-go/nadle/protocol"
)

// addYAMLConfigs replaces loaded by a copy that also has what the project's YAML configs define.
func (st *state) addYAMLConfigs() error {
	p := st.project
	if !slices.ContainsFunc(p.Workspaces, func(w *project.Workspace) bool { return project.IsYAML(w.ConfigFile) }) {
		return nil
	}
	all := *st.loaded
	all.Tasks, all.Sources = slices.Clone(all.Tasks), map[string][]string{}
	maps.Copy(all.Sources, st.loaded.Sources)
	places := make(map[string]int, len(p.Workspaces))
	for i, w := range p.Workspaces {
		places[w.ID] = i
		if !project.IsYAML(w.ConfigFile) {
			continue
		}
		own, err := yamlconfig.Load(w.ConfigFile, w.ID)
		if err != nil {
			return err
		}
		all.Tasks, all.Sources[w.ID] = append(all.Tasks, own.Tasks...), own.Sources[w.ID]
		if w.ID == protocol.RootWorkspace {
			all.Configured, all.Scripts, st.defaults = own.Configured, own.Scripts, own.Defaults
		}
		for _, link := range own.Links {
			if !p.AddLink(w, link.Name) {
				failure := protocol.Failf(protocol.ConfigurationError, "Cannot read %s:%d: the link %q names no other "+
					"workspace. Give a workspace's path; --list-workspaces shows them.", w.ConfigFile, link.Line, link.Name)
				failure.File, failure.Line = w.ConfigFile, link.Line
				return failure
			}
		}
	}
	// These files decide a module's links, so they count wherever its config does. The root's config counts for all.
	for _, w := range p.Workspaces[1:] {
		if files := p.GoFiles(w); files != nil {
			all.Sources[w.ID] = slices.Sorted(slices.Values(slices.Concat(all.Sources[w.ID], files)))
		}
	}
	slices.SortStableFunc(all.Tasks, func(a, b *protocol.Task) int { return places[a.Workspace] - places[b.Workspace] })
	st.loaded = &all
	return nil
}

// addWorkspaceNames lets the name of a listed workspace's task stand at the root for all tasks of that name, as a
// package script's name does.
func (st *state) addWorkspaceNames() {
	if !st.project.ListsWorkspaces() {
		return
	}
	st.scripts = slices.Clone(st.scripts)
	for _, task := range st.tasks {
		if task.Workspace != protocol.RootWorkspace && !slices.Contains(st.scripts, task.Name) {
			st.scripts = append(st.scripts, task.Name)
		}
	}
}
