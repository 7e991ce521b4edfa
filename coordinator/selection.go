package coordinator

import (
	"context"
	"maps"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/protocol"
)

// DefaultBase in Request.Affected stands for the base branch that CI names, or else the default branch.
// It is no valid ref.
const DefaultBase = "[default]"

// selection is what --filter and --affected pick. Each map is nil without its flag.
type selection struct {
	filtered, affected map[string]bool
	// base is the ref of --affected, and changed holds the paths that differ from it.
	base    string
	changed *changedInputs
	// byChange says that a git ref narrowed the selection, so that an empty one is no error.
	byChange bool
}

// picks reports whether the flags leave a workspace in.
func (s selection) picks(id string) bool {
	return (s.filtered == nil || s.filtered[id]) && (s.affected == nil || s.affected[id])
}

func (st *state) selectWorkspaces(ctx context.Context, request Request) (err error) {
	if len(request.Filters) > 0 {
		if st.filtered, st.byChange, err = st.project.Filter(ctx, request.Filters); err != nil {
			return err
		}
	}
	if request.Affected == "" {
		return nil
	}
	if st.base = request.Affected; st.base == DefaultBase {
		if st.base, err = st.project.DefaultBase(ctx); err != nil {
			return err
		}
	}
	changes, err := st.project.Changes(ctx, st.base)
	if err != nil {
		return err
	}
	maps.DeleteFunc(changes.Files, func(file string, _ bool) bool { return st.cache.Owns(file) })
	st.changed, st.byChange = newChangedInputs(changes.Files), true
	everything := slices.ContainsFunc(st.loaded.Sources[protocol.RootWorkspace], st.isChanged)
	configured := map[string]bool{}
	for _, w := range st.project.Workspaces {
		if everything || slices.ContainsFunc(st.loaded.Sources[w.ID], st.isChanged) {
			configured[w.ID] = true
		}
	}
	st.affected, err = changes.Workspaces(ctx, configured)
	return err
}

// resolveNames sets the requested and the excluded tasks.
func (st *state) resolveNames(names, excluded []string) (err error) {
	if st.excluded, err = st.lookUp(graph.SplitList(excluded), st.everywhere()); err != nil {
		return err
	}
	st.excluded = slices.DeleteFunc(st.excluded, func(match graph.Match) bool { return match.Unnamed })
	if st.requested, err = st.lookUp(names, st.filtered); err != nil {
		return err
	}
	named := map[string]bool{}
	for _, match := range st.requested {
		named[match.Input] = true
	}
	for _, name := range names {
		switch {
		case named[name] || st.byChange:
		case st.filtered == nil && st.project.Workspaces[0].Scripts()[name]:
			return protocol.Failf(protocol.TaskNotFoundError,
				`No workspace has the script %s. To run the root's own, declare it as "//#%[1]s".`, name)
		case st.filtered == nil:
			return protocol.Failf(protocol.TaskNotFoundError, "No workspace has the script %s.", name)
		case len(st.requested) == 0 && len(st.filtered) > 0:
			return protocol.Failf(protocol.TaskNotFoundError,
				"None of the workspaces that --filter picks has the task %s.", name)
		}
	}
	if st.filtered != nil || st.affected != nil {
		st.requested = st.registry.WithNamesakes(st.requested, st.filtered, st.options.ImplicitDependencies)
	}
	if st.affected != nil {
		st.requested = st.registry.Touched(st.graphRequest(), st.hasChanged)
	}
	return nil
}

// everywhere returns all workspaces under --filter, where a bare name is not the root's.
func (st *state) everywhere() map[string]bool {
	if st.filtered == nil {
		return nil
	}
	return st.allWorkspaces()
}

func (st *state) allWorkspaces() map[string]bool {
	all := make(map[string]bool, len(st.project.Workspaces))
	for _, w := range st.project.Workspaces {
		all[w.ID] = true
	}
	return all
}

func (st *state) lookUp(names []string, within map[string]bool) (matches []graph.Match, err error) {
	if within != nil {
		return st.registry.Resolve(names, protocol.RootWorkspace, within)
	}
	for _, name := range names {
		found, err := st.registry.Resolve([]string{name}, st.project.Current.ID, nil)
		// --affected is about the workspaces, so the root need not have their task.
		corrected := len(found) > 0 && found[0].Correction != ""
		if st.affected != nil && (err != nil || corrected && st.project.Current.Path == ".") {
			if elsewhere, missing := st.lookUp([]string{name}, st.allWorkspaces()); missing == nil {
				found, err = elsewhere, nil
			}
		}
		if err != nil {
			return nil, err
		}
		matches = append(matches, found...)
	}
	return matches, nil
}

// hasChanged reports whether a task's workspace is affected, or a changed file in another is among its inputs.
func (st *state) hasChanged(task *protocol.Task) bool {
	if st.affected[task.Workspace] || slices.ContainsFunc(st.envFiles(task), st.isChanged) || st.mayReadChanged(task) {
		return true
	}
	return st.changed.among(st.workingDir(task), task.Inputs)
}

func (st *state) isChanged(file string) bool { return len(project.Above(st.changed.files, file)) > 0 }
