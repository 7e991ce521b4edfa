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

// Plan is what Execute carries out.
type Plan struct {
	Tasks []protocol.ScheduledTask
	// Dispatch describes the task at index i, without its Dependencies.
	Dispatch func(i int) protocol.Execute
	// Upstream, if set, returns more fingerprints for the task's key, under names that
	// are not tasks. It is called once for each task, concurrently, and may read files.
	// Passed returns the fingerprint of a task that has succeeded.
	Upstream func(ctx context.Context, i int, fingerprintOf func(j int) string) map[string]string
	Schedule Schedule
	// Survey, if set, is one of the Runner's cache, and began since anything was last written.
	Survey *cache.Survey
}

// Schedule decides the order of a plan's tasks.
type Schedule interface {
	// Next takes a task from the ready queue.
	Next() (i int, ok bool)
	// Done says that the task no longer holds back others.
	Done(i int)
}

// taskEnd is how one task ended.
type taskEnd struct {
	index int
	// outcome has no Type for a task that was canceled before it started.
	outcome     protocol.Event
	fingerprint string
}

// scheduler is one call of Execute.
type scheduler struct {
	*Runner
	plan      Plan
	execution Execution
	// remote is nil without a remote cache.
	remote *remote.Remote
	// fingerprints holds what each task that has succeeded passes on.
	fingerprints []string
	// halt follows a failure. It cancels the running tasks, unless the run is to continue.
	halt func()
	// survey is nil once a task needs more than a glance, and if there are plugins, whose hooks may change files at any time.
	survey *cache.Survey
	ended  chan taskEnd
	// errands reaches the goroutines that have no task.
	errands chan func()
}

// Execute runs a plan's tasks, as many at once as the crew can take. It returns
// the first failure, or the cause of ctx, once no task is running any more.
func (r *Runner) Execute(ctx context.Context, plan Plan) error {
	r.ReplaceUsedWorkers()
	if err := r.Emit(ctx, protocol.Event{Type: protocol.EventTasksScheduled, Scheduled: plan.Tasks}); err != nil {
		return err
	}
	taskCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	s := &scheduler{Runner: r, plan: plan, execution: r.executor.Begin(plan), fingerprints: make([]string, len(plan.Tasks)), halt: cancel}
	defer s.execution.End()
	s.remote = remote.Open(r.setup.Options, r.secrets, r.cache, func(warning string) { r.warn(nil, "%s", warning) })
	defer s.remote.Wait(ctx)
	if r.setup.Options.Continue {
		s.halt = func() {}
	}
	if r.plugins.wanted {
		plan.Survey.Stop()
	} else {
		if s.survey = plan.Survey; s.survey == nil {
			s.survey = r.cache.Survey(nil)
			defer s.survey.Close()
		}
		s.survey.Expect(plan.Tasks)
	}
	s.ended, s.errands = make(chan taskEnd, s.execution.Capacity()), make(chan func())
	defer close(s.errands)
	if s.execution.Capacity() > 1 {
		plan.Schedule = longestPathFirst(plan, readDurations(r.setup.Options))
	}
	measured := durations{}
	defer measured.save(r.setup.Options)

	var (
		capacity  = s.execution.Capacity()
		succeeded = make([]bool, len(plan.Tasks))
		running   int
		failure   *protocol.Failure
		canceled  []string
	)
	for {
		for running < capacity && taskCtx.Err() == nil {
			i, ok := plan.Schedule.Next()
			if !ok {
				break
			}
			if slices.ContainsFunc(plan.Tasks[i].Dependencies, func(dependency int) bool { return !succeeded[dependency] }) {
				plan.Schedule.Done(i)
				continue
			}
			running++
			s.launch(ctx, taskCtx, i)
		}
		if running == 0 {
			break
		}
		ended := <-s.ended
		running--
		switch ended.outcome.Type {
		case "":
			continue
		case protocol.EventTaskFailed:
			s.halt()
			if failure == nil {
				failure = ended.outcome.Failure
			}
		case protocol.EventTaskCanceled:
			canceled = append(canceled, ended.outcome.Task.Label)
		default:
			s.fingerprints[ended.index], succeeded[ended.index] = ended.fingerprint, true
			if ended.outcome.Duration > 0 {
				measured[ended.outcome.Task.ID] = ended.outcome.Duration
			}
		}
		plan.Schedule.Done(ended.index)
		_ = r.Emit(ctx, ended.outcome) // It fails only when ctx has ended.
	}
	switch {
	case ctx.Err() != nil:
		return interruption(ctx, canceled)
	case failure != nil:
		return failure
	}
	return nil
}

func (s *scheduler) dispatchOf(ctx context.Context, i int) *protocol.Execute {
	dispatch := s.plan.Dispatch(i)
	depend := func(name, fingerprint string) {
		if fingerprint == "" {
			return
		}
		if dispatch.Dependencies == nil {
			dispatch.Dependencies = map[string]string{}
		}
		dispatch.Dependencies[name] = fingerprint
	}
	for _, dependency := range s.plan.Tasks[i].Dependencies {
		depend(s.plan.Tasks[dependency].Task.ID, s.fingerprints[dependency])
	}
	if s.plan.Upstream != nil {
		for name, fingerprint := range s.plan.Upstream(ctx, i, func(j int) string { return s.fingerprints[j] }) {
			depend(name, fingerprint)
		}
	}
	return &dispatch
}

// launch sends one report for the task. Going ends with ctx, and at a halt.
func (s *scheduler) launch(ctx, taskCtx context.Context, i int) {
	task := s.plan.Tasks[i].Task
	// An empty task that declares outputs has them fingerprinted by a worker.
	if task.Body == protocol.BodyNone && task.Outputs == nil {
		_ = s.Emit(ctx, protocol.Event{Type: protocol.EventTaskStart, Task: task, Verdict: protocol.Verdict{Outcome: protocol.NotCacheable}})
		s.ended <- taskEnd{i, protocol.Event{Type: protocol.EventTaskFinish, Task: task}, cache.PassOn(s.dispatchOf(taskCtx, i).Dependencies)}
		return
	}
	s.execution.Admit(task)
	var dispatch *protocol.Execute
	if s.survey != nil {
		dispatch = s.dispatchOf(taskCtx, i)
		if fingerprint, ok := s.survey.Glance(task).Shortcut(dispatch, s.env); ok {
			s.ended <- taskEnd{i, upToDate(task), fingerprint}
			return
		}
		s.survey.Stop()
		s.survey = nil
	}
	s.delegate(func() {
		if dispatch == nil {
			dispatch = s.dispatchOf(taskCtx, i)
		}
		outcome, fingerprint := s.runTask(ctx, taskCtx, dispatch)
		s.ended <- taskEnd{i, outcome, fingerprint}
		// The loop may be waiting for a slow reader, and the others must stop now.
		if outcome.Type == protocol.EventTaskFailed {
			s.halt()
		}
	})
}

// delegate runs an errand on a goroutine that has none, whose stack has grown already, or on a new one.
func (s *scheduler) delegate(errand func()) {
	select {
	case s.errands <- errand:
	default:
		go func() {
			for open := true; open; errand, open = <-s.errands {
				errand()
			}
		}()
	}
}

// interruption adds to the cause of ctx which tasks it cut short.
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
