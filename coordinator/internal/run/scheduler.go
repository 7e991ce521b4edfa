package run

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/remote"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// Plan is the tasks that Execute runs.
type Plan struct {
	Tasks []protocol.ScheduledTask
	// Dispatch describes the task at index i, without the fingerprints of its dependencies in the plan.
	Dispatch func(i int) protocol.Execute
	// Upstream, if set, returns more fingerprints for the task's key, under names that are not tasks.
	// It is called once for each task, concurrently, and may read files.
	Upstream func(ctx context.Context, i int, fingerprintOf func(j int) string) map[string]string
	Schedule Schedule
}

// Schedule decides the order of a plan's tasks.
type Schedule interface {
	// Next takes a task from the ready queue.
	Next() (i int, ok bool)
	// Done says that the task no longer holds back others.
	Done(i int)
}

// taskEnd says how one task ended.
type taskEnd struct {
	index int
	// outcome has no Type for a task that was canceled before it started.
	outcome     protocol.Event
	fingerprint string
}

// scheduler is the state of one call of Execute.
type scheduler struct {
	*Runner
	plan      Plan
	execution Execution
	remote    *remote.Remote
	// halt is called after a failure. It cancels the running tasks, unless the run is to continue.
	halt  func()
	ended chan taskEnd
	// fingerprints holds the dependency fingerprint of each task that has succeeded.
	fingerprints []string

	// Only the goroutine of Execute uses the fields below.
	running   int
	succeeded []bool
	measured  durations
	failure   *protocol.Failure
	canceled  []string
	// precheck is nil once a task may have changed files, and with plugins, whose hooks may do so at any time.
	precheck *cache.Precheck
}

// Execute runs a plan's tasks, as many at once as the Executor can take. It returns
// the first failure, or the cause of ctx, once no task is running any more.
func (r *Runner) Execute(ctx context.Context, plan Plan) error {
	r.ReplaceUsedWorkers()
	if err := r.Emit(ctx, protocol.Event{Type: protocol.EventTasksScheduled, Scheduled: plan.Tasks}); err != nil {
		return err
	}
	// Tasks run under taskCtx, which a halt ends. Hooks run under ctx, so that they still hear of the failure.
	taskCtx, halt := context.WithCancel(ctx)
	defer halt()
	s := &scheduler{
		Runner: r, plan: plan, execution: r.executor.Begin(plan), halt: halt, measured: durations{},
		fingerprints: make([]string, len(plan.Tasks)), succeeded: make([]bool, len(plan.Tasks)),
	}
	defer s.execution.End()
	s.remote = remote.Open(r.setup.Options, r.secrets, r.cache, r.warn)
	defer s.remote.Wait(ctx)
	if r.setup.Options.Continue {
		s.halt = func() {}
	}
	if !r.plugins.wanted {
		s.precheck = r.cache.Precheck(plan.Tasks)
		defer s.precheck.Close()
	}
	s.ended = make(chan taskEnd, s.execution.Capacity())
	if s.execution.Capacity() > 1 {
		s.plan.Schedule = longestPathFirst(plan, readDurations(r.cache))
	}
	defer s.measured.save(r.setup.Options, r.cache)

	for s.startTasks(ctx, taskCtx); s.running > 0; s.startTasks(ctx, taskCtx) {
		s.finish(ctx, <-s.ended)
	}
	switch {
	case ctx.Err() != nil:
		return interruption(ctx, s.canceled)
	case s.failure != nil:
		return s.failure
	case len(s.canceled) > 0:
		return protocol.Failf(protocol.NadleError, "Task %s was stopped.", strings.Join(s.canceled, ", "))
	}
	return nil
}

// startTasks starts tasks while there is room, and skips those with a dependency that did not succeed.
func (s *scheduler) startTasks(ctx, taskCtx context.Context) {
	for s.running < s.execution.Capacity() && taskCtx.Err() == nil {
		i, ok := s.plan.Schedule.Next()
		switch {
		case !ok:
			return
		case slices.ContainsFunc(s.plan.Tasks[i].Dependencies, func(j int) bool { return !s.succeeded[j] }):
			s.plan.Schedule.Done(i)
		default:
			s.running++
			s.start(ctx, taskCtx, i)
		}
	}
}

// start sends exactly one taskEnd for the task, at once or from a new goroutine.
func (s *scheduler) start(ctx, taskCtx context.Context, i int) {
	task := s.plan.Tasks[i].Task
	// An empty task needs a worker only to fingerprint its outputs.
	if task.Body == protocol.BodyNone && task.Outputs == nil {
		verdict := protocol.Verdict{Outcome: protocol.NotCacheable}
		_ = s.Emit(ctx, protocol.Event{Type: protocol.EventTaskStart, Task: task, Verdict: verdict})
		fingerprint := cache.FingerprintOf(s.dispatchOf(taskCtx, i).Dependencies)
		s.ended <- taskEnd{i, protocol.Event{Type: protocol.EventTaskFinish, Task: task}, fingerprint}
		return
	}
	s.execution.Admit(task)
	var dispatch *protocol.Execute
	if s.precheck != nil {
		dispatch = s.dispatchOf(taskCtx, i)
		if fingerprint, ok := s.precheck.UpToDate(dispatch, s.env); ok {
			s.ended <- taskEnd{i, upToDate(task), fingerprint}
			return
		}
		s.precheck = nil
	}
	go func() {
		if dispatch == nil {
			dispatch = s.dispatchOf(taskCtx, i)
		}
		outcome, fingerprint := s.runTask(ctx, taskCtx, dispatch)
		s.ended <- taskEnd{i, outcome, fingerprint}
		// Execute may be blocked on a slow listener, and the other tasks must stop now.
		if outcome.Type == protocol.EventTaskFailed {
			s.halt()
		}
	}()
}

// finish records a task's end, releases its dependents and emits its outcome.
func (s *scheduler) finish(ctx context.Context, end taskEnd) {
	s.running--
	switch end.outcome.Type {
	case "":
		return
	case protocol.EventTaskFailed:
		s.halt()
		if s.failure == nil {
			s.failure = end.outcome.Failure
		}
	case protocol.EventTaskCanceled:
		s.canceled = append(s.canceled, end.outcome.Task.Label)
	default:
		s.fingerprints[end.index], s.succeeded[end.index] = end.fingerprint, true
		if end.outcome.Duration > 0 {
			s.measured[end.outcome.Task.ID] = end.outcome.Duration
		}
	}
	s.plan.Schedule.Done(end.index)
	_ = s.Emit(ctx, end.outcome) // It fails only when ctx has ended.
}

// dispatchOf describes a task whose dependencies have succeeded, with their fingerprints.
func (s *scheduler) dispatchOf(ctx context.Context, i int) *protocol.Execute {
	dispatch := s.plan.Dispatch(i)
	for _, j := range s.plan.Tasks[i].Dependencies {
		AddDependency(&dispatch, s.plan.Tasks[j].Task.ID, s.fingerprints[j])
	}
	if s.plan.Upstream != nil {
		for name, fingerprint := range s.plan.Upstream(ctx, i, func(j int) string { return s.fingerprints[j] }) {
			AddDependency(&dispatch, name, fingerprint)
		}
	}
	return &dispatch
}

// AddDependency puts a fingerprint into a task's key, unless it is empty.
func AddDependency(dispatch *protocol.Execute, name, fingerprint string) {
	if fingerprint == "" {
		return
	}
	if dispatch.Dependencies == nil {
		dispatch.Dependencies = map[string]string{}
	}
	dispatch.Dependencies[name] = fingerprint
}

// interruption returns the cause of ctx, with the names of the tasks that it canceled.
func interruption(ctx context.Context, canceled []string) error {
	cause := context.Cause(ctx)
	failure, ok := errors.AsType[*protocol.Failure](cause)
	if !ok || len(canceled) == 0 {
		return cause
	}
	named := *failure
	named.Message = strings.TrimSuffix(named.Message, ".") + " while running " + strings.Join(canceled, ", ") + "."
	return &named
}
