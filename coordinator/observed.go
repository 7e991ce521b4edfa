package coordinator

import (
	"context"
	"os"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/coordinator/internal/watch"
	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// settleAuto gives each task with an auto declaration its other declarations, if this machine cannot observe.
func (st *state) settleAuto() {
	if st.hasAuto = slices.ContainsFunc(st.tasks, (*protocol.Task).Observed); !st.hasAuto {
		return
	}
	st.cannotObserve = observe.Available()
	st.tasks, st.uncached = slices.Clone(st.tasks), map[*protocol.Task]bool{}
	for i, task := range st.tasks {
		// A service never ends, so nothing comes of observing it.
		if task.Observed() && (st.cannotObserve != nil || task.Service != nil) {
			st.tasks[i] = task.Unobserved()
			st.uncached[st.tasks[i]] = st.cannotObserve != nil && task.Cacheable() && !st.tasks[i].Cacheable()
		}
	}
}

// warnUnobserved says once that some of a plan's tasks always run here.
func (s *Session) warnUnobserved(ctx context.Context, plan *graph.Plan) {
	i := slices.IndexFunc(plan.Nodes, func(node graph.Node) bool { return s.uncached[node.Task] })
	if i >= 0 && s.options.Cache {
		s.say(ctx, protocol.ChannelWarn, "Tasks cannot be observed here: %v. So %s always runs, like any task "+
			"whose auto inputs or outputs have no `otherwise`.", s.cannotObserve, plan.Nodes[i].Task.Label)
	}
}

// checkObserving is the line of --doctor, for a project that has auto declarations.
func (st *state) checkObserving() []protocol.Check {
	switch {
	case !st.hasAuto:
		return nil
	case st.cannotObserve == nil:
		return []protocol.Check{passed("This machine can observe what tasks read and write.")}
	}
	const cannot = "Tasks cannot be observed here: %v. Those with auto use their `otherwise`, or else always run."
	return []protocol.Check{warning(cannot, st.cannotObserve)}
}

// mayReadChanged is --affected for auto inputs. The task may read any file that belongs to no other workspace. What it
// was seen to read only adds to that, since its next run may read something else.
func (st *state) mayReadChanged(task *protocol.Task) bool {
	if !protocol.Auto(task.Inputs) || len(st.changed.files) == 0 {
		return false
	}
	if task.Workspace == protocol.RootWorkspace || st.changedInRoot() {
		return true
	}
	used := st.observedPaths(task)
	for file := range st.changed.files {
		if _, read := used[file]; read || used[filepath.Dir(file)] {
			return true
		}
	}
	plain := task.Unobserved()
	return plain.Inputs != nil && st.hasChanged(plain)
}

// changedInRoot reports whether a changed file lies in no workspace but the root. A lock file is left out, since it
// affects just the workspaces whose packages it changes.
func (st *state) changedInRoot() bool {
	if st.changed.inRoot == nil {
		below := map[string]bool{}
		for _, w := range st.project.Workspaces[1:] {
			below[w.Dir] = true
		}
		st.changed.inRoot = new(slices.ContainsFunc(st.changed.sorted, func(file string) bool {
			return len(project.Above(below, file)) == 0 && !slices.Contains(st.project.LockFiles, file)
		}))
	}
	return *st.changed.inRoot
}

// observedPaths returns the absolute paths that tasks used in their last runs, each with whether it was listed.
func (st *state) observedPaths(tasks ...*protocol.Task) map[string]bool {
	paths := map[string]bool{}
	for _, task := range tasks {
		for _, input := range st.cache.LastObserved(task.ID) {
			path := subpath.Resolve(st.project.Root, input.Path)
			if input.Use != protocol.UseSearched {
				paths[path] = paths[path] || input.Use == protocol.UseListed
			}
		}
	}
	return paths
}

// watchedByObservation is the watch.Observed of a plan.
type watchedByObservation struct {
	state state
	tasks []*protocol.Task
}

// watchAuto adds a task's auto inputs to a scope. It returns the task with the declarations to watch besides.
func (w *watcher) watchAuto(scope *watch.Scope, task *protocol.Task) *protocol.Task {
	switch {
	case !protocol.Auto(task.Inputs):
		return task
	case !w.options.Cache || !task.Cacheable():
		// Such a task is not observed.
		plain, all := *task, protocol.Declaration{Type: protocol.DeclareGit, Patterns: []string{"."}}
		plain.Inputs = append(slices.Clip(task.Inputs), all)
		return &plain
	case scope.Observed == nil:
		scope.Observed = &watchedByObservation{state: w.state}
	}
	watched := scope.Observed.(*watchedByObservation)
	watched.tasks = append(watched.tasks, task)
	return task
}

func (o *watchedByObservation) Paths() map[string]bool { return o.state.observedPaths(o.tasks...) }

func (o *watchedByObservation) Changed(ctx context.Context) (paths []string) {
	st := &o.state
	env := process.Environment(os.Environ(), st.loaded.Env)
	for _, task := range o.tasks {
		dispatch := protocol.Execute{Task: task, WorkspaceDir: st.resolve(task, ""), WorkingDir: st.workingDir(task)}
		paths = append(paths, st.cache.ChangedSinceObserved(ctx, &dispatch, env)...)
	}
	return paths
}
