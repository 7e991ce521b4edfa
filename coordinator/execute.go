package coordinator

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// HasTasks reports whether any task was requested or selected.
func (s *Session) HasTasks() bool { return len(s.request.Tasks) > 0 }

// ExcludesAll reports whether tasks were requested, and --exclude leaves none of them.
func (s *Session) ExcludesAll() bool {
	if len(s.requested) == 0 || len(s.excluded) == 0 {
		return false
	}
	plan, err := s.plan()
	return err == nil && len(plan.Nodes) == 0
}

// Select replaces the requested tasks with the ones whose ids are given.
func (s *Session) Select(ids []string) error {
	if slices.ContainsFunc(ids, func(id string) bool { return s.shortcuts[id] != "" }) {
		s.request.Tasks = ids
		return s.load(context.Background(), nil)
	}
	next := s.state
	err := next.resolveNames(ids, s.request.Excluded)
	if err == nil {
		s.request.Tasks, s.state = ids, next
	}
	return err
}

const nothingAffected = "No requested tasks were affected by changes since %s. Nothing to run."

// Execute runs the requested tasks. If since is a git ref, it runs only those
// of the workspaces that changed since then, with what they need.
func (s *Session) Execute(ctx context.Context, since string) error {
	return s.executeRequested(ctx, since, nil)
}

// Execute is Open, and then Execute within Run, for a request that needs no decision in between. It calls opened
// before the run starts. Being one call, it can compare the tasks' files while the project is still loading.
func (p Process) Execute(ctx context.Context, request Request, since string, opened func(*Session)) error {
	early := new(cache.EarlyCheck)
	defer early.Discard()
	s, err := p.open(ctx, request, early)
	if err != nil {
		return err
	}
	defer s.Close()
	opened(s)
	return s.Run(ctx, func(ctx context.Context) error { return s.executeRequested(ctx, since, early) })
}

func (s *Session) executeRequested(ctx context.Context, since string, early *cache.EarlyCheck) error {
	plan, err := s.plan()
	if err != nil {
		return err
	}
	switch {
	case len(s.requested) > 0 || !s.HasTasks():
	case s.base != "":
		s.say(ctx, protocol.ChannelLog, nothingAffected, s.base)
		return nil
	default:
		s.say(ctx, protocol.ChannelLog, "No requested tasks are in the workspaces that --filter picks. Nothing to run.")
		return nil
	}
	if since != "" {
		changed, err := s.project.ChangedSince(ctx, since)
		if err != nil {
			return err
		}
		if plan = plan.Affected(changed); len(plan.Nodes) == 0 {
			s.say(ctx, protocol.ChannelLog, nothingAffected, since)
			return nil
		}
	}
	return s.execute(ctx, plan, plan.Schedule(s.options.Parallel), early)
}

// KeptService returns a service that would keep the run going until it is stopped, or nil.
func (s *Session) KeptService() (*protocol.Task, error) {
	plan, err := s.plan()
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(plan.Nodes, func(node graph.Node) bool { return node.Kept }); i >= 0 {
		return plan.Nodes[i].Task, nil
	}
	return nil, nil
}

func (s *Session) plan() (*graph.Plan, error) {
	plan, err := s.registry.Plan(s.graphRequest())
	if err != nil {
		return nil, err
	}
	return plan, s.checkParams(plan)
}

func (st *state) graphRequest() graph.Request {
	narrow := st.filtered != nil || st.affected != nil || st.narrowed
	request := graph.Request{Tasks: st.requested, Implicit: st.options.ImplicitDependencies, Narrow: narrow, Only: st.only}
	for _, match := range st.excluded {
		request.Excluded = append(request.Excluded, match.Task)
	}
	return request
}

func (s *Session) execute(ctx context.Context, plan *graph.Plan, schedule run.Schedule, early *cache.EarlyCheck) error {
	s.announceArgs(ctx, plan)
	s.warnUnusedArgs(ctx, plan)
	s.warnUnobserved(ctx, plan)
	work := s.runPlan(ctx, plan, schedule)
	work.BeforeWork, work.AfterWork = s.aroundWork(ctx)
	work.Footprint, work.Early, work.Last = s.collectFootprints(plan), early, early != nil
	defer s.project.RecheckPackages()
	return s.runner.Execute(ctx, work)
}

// runPlan describes a plan's tasks for the runner.
func (s *Session) runPlan(ctx context.Context, plan *graph.Plan, schedule run.Schedule) run.Plan {
	tasks := make([]protocol.ScheduledTask, len(plan.Nodes))
	services := map[int]run.Service{}
	for i, node := range plan.Nodes {
		tasks[i] = protocol.ScheduledTask{Task: node.Task, Dependencies: node.Dependencies, Kept: node.Kept}
		if node.Task.Service != nil {
			services[i] = run.Service{Kept: node.Kept, With: node.With}
		}
	}
	excluded := s.fingerprintExcluded(ctx, plan)
	dispatch := func(i int) protocol.Execute { return s.dispatch(plan.Nodes[i], excluded.own) }
	return run.Plan{
		Tasks: tasks, Dispatch: dispatch, Upstream: s.upstream(plan, excluded), Schedule: schedule, Services: services,
		Neighbours: s.neighbours(),
	}
}

// announceArgs says so when the arguments go to more than one task.
func (s *Session) announceArgs(ctx context.Context, plan *graph.Plan) {
	var ids []string
	for _, root := range plan.Roots {
		if node := plan.Nodes[root]; node.Requested {
			ids = append(ids, node.Task.ID)
		}
	}
	if len(s.request.Args) > 0 && len(ids) > 1 {
		s.say(ctx, protocol.ChannelLog, "Passing extra arguments [%s] to %d tasks: %s",
			strings.Join(s.request.Args, " "), len(ids), strings.Join(ids, ", "))
	}
}

func (s *Session) dispatch(node graph.Node, excluded map[*protocol.Task]depkey.Fingerprint) protocol.Execute {
	task := node.Task
	dir := s.project.Workspace(task.Workspace).Dir
	dispatch := protocol.Execute{Task: task, WorkspaceDir: dir, WorkingDir: s.workingDir(task), LoadedAt: s.loadedAt}
	dispatch.Verify = s.verifies(task)
	if task.Service == nil {
		dispatch.Timeout = int(s.request.Timeout.Milliseconds())
	}
	if node.Requested {
		dispatch.Args = slices.Concat(node.Args, s.request.Args)
	}
	dispatch.Sources = slices.Concat(s.loaded.Sources[protocol.RootWorkspace], s.loaded.Sources[task.Workspace])
	dispatch.Implicit = s.implicitInputs(task, dispatch.Sources)
	s.addPackages(&dispatch)
	s.loadEnvFiles(&dispatch)
	for _, dependency := range node.Excluded {
		run.AddDependency(&dispatch, dependency.ID, excluded[dependency].String())
	}
	return dispatch
}

func (st *state) workingDir(task *protocol.Task) string { return st.resolve(task, task.WorkingDir) }

// resolve makes absolute a path that is relative to the task's workspace.
func (st *state) resolve(task *protocol.Task, path string) string {
	switch dir := st.project.Workspace(task.Workspace).Dir; {
	case path == "":
		return dir
	case filepath.IsAbs(path):
		return filepath.Clean(path)
	default:
		return filepath.Join(dir, path)
	}
}

// implicitInputs returns the files that a task depends on without declaring them,
// sorted and without repeats.
func (s *Session) implicitInputs(task *protocol.Task, sources []string) []string {
	files := append(make([]string, 0, len(sources)+3), sources...)
	if manifest := s.project.Workspace(task.Workspace).Manifest; manifest != nil {
		files = append(files, manifest.File)
	}
	if task.Plugin != "" {
		files = append(files, s.resolve(task, task.Plugin))
	}
	slices.Sort(files)
	return slices.Compact(files)
}
