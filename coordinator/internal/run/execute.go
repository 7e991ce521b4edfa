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
	Upstream func(ctx context.Context, i int, passed func(j int) string) map[string]string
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

// report is how one task ended.
type report struct {
	index int
	// outcome has no Type for a task that was canceled before it started.
	outcome     protocol.Event
	fingerprint string
}

// execution is one call of Execute.
type execution struct {
	*Runner
	plan  Plan
	shift Shift
	// remote is nil without a remote cache.
	remote *remote.Remote
	// fingerprints holds what each task that has succeeded passes on.
	fingerprints []string
	// halt follows a failure. It cancels the running tasks, unless the run is to continue.
	halt func()
	// survey is nil once a task needs more than a glance, and if there are plugins, whose hooks may change files at any time.
	survey  *cache.Survey
	reports chan report
	// errands reaches the goroutines that have no task.
	errands chan func()
}

// Execute runs a plan's tasks, as many at once as the crew can take. It returns
// the first failure, or the cause of ctx, once no task is running any more.
func (r *Runner) Execute(ctx context.Context, plan Plan) error {
	r.Renew()
	if err := r.Emit(ctx, protocol.Event{Type: protocol.EventTasksScheduled, Scheduled: plan.Tasks}); err != nil {
		return err
	}
	going, cancel := context.WithCancel(ctx)
	defer cancel()
	e := &execution{Runner: r, plan: plan, shift: r.crew.Begin(plan), fingerprints: make([]string, len(plan.Tasks)), halt: cancel}
	defer e.shift.End()
	e.remote = remote.Open(r.setup.Options, r.secrets, r.cache, func(warning string) { r.warn(nil, "%s", warning) })
	defer e.remote.Wait(ctx)
	if r.setup.Options.Continue {
		e.halt = func() {}
	}
	if r.plugins.wanted {
		plan.Survey.Stop()
	} else {
		if e.survey = plan.Survey; e.survey == nil {
			e.survey = r.cache.Survey(nil)
			defer e.survey.Close()
		}
		e.survey.Expect(plan.Tasks)
	}
	e.reports, e.errands = make(chan report, e.shift.Width()), make(chan func())
	defer close(e.errands)
	if e.shift.Width() > 1 {
		plan.Schedule = byPathAhead(plan, readDurations(r.setup.Options))
	}
	measured := durations{}
	defer measured.save(r.setup.Options)

	var (
		width     = e.shift.Width()
		succeeded = make([]bool, len(plan.Tasks))
		running   int
		failure   *protocol.Failure
		canceled  []string
	)
	for {
		for running < width && going.Err() == nil {
			i, ok := plan.Schedule.Next()
			if !ok {
				break
			}
			if slices.ContainsFunc(plan.Tasks[i].Dependencies, func(dependency int) bool { return !succeeded[dependency] }) {
				plan.Schedule.Done(i)
				continue
			}
			running++
			e.launch(ctx, going, i)
		}
		if running == 0 {
			break
		}
		ended := <-e.reports
		running--
		switch ended.outcome.Type {
		case "":
			continue
		case protocol.EventTaskFailed:
			e.halt()
			if failure == nil {
				failure = ended.outcome.Failure
			}
		case protocol.EventTaskCanceled:
			canceled = append(canceled, ended.outcome.Task.Label)
		default:
			e.fingerprints[ended.index], succeeded[ended.index] = ended.fingerprint, true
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

func (e *execution) dispatchOf(ctx context.Context, i int) *protocol.Execute {
	dispatch := e.plan.Dispatch(i)
	depend := func(name, fingerprint string) {
		if fingerprint == "" {
			return
		}
		if dispatch.Dependencies == nil {
			dispatch.Dependencies = map[string]string{}
		}
		dispatch.Dependencies[name] = fingerprint
	}
	for _, dependency := range e.plan.Tasks[i].Dependencies {
		depend(e.plan.Tasks[dependency].Task.ID, e.fingerprints[dependency])
	}
	if e.plan.Upstream != nil {
		for name, fingerprint := range e.plan.Upstream(ctx, i, func(j int) string { return e.fingerprints[j] }) {
			depend(name, fingerprint)
		}
	}
	return &dispatch
}

// launch sends one report for the task. Going ends with ctx, and at a halt.
func (e *execution) launch(ctx, going context.Context, i int) {
	task := e.plan.Tasks[i].Task
	// An empty task that declares outputs has them fingerprinted by a worker.
	if task.Body == protocol.BodyNone && task.Outputs == nil {
		_ = e.Emit(ctx, protocol.Event{Type: protocol.EventTaskStart, Task: task, Verdict: protocol.Verdict{Outcome: protocol.NotCacheable}})
		e.reports <- report{i, protocol.Event{Type: protocol.EventTaskFinish, Task: task}, cache.PassOn(e.dispatchOf(going, i).Dependencies)}
		return
	}
	e.shift.Admit(task)
	var dispatch *protocol.Execute
	if e.survey != nil {
		dispatch = e.dispatchOf(going, i)
		if fingerprint, ok := e.survey.Glance(task).Shortcut(dispatch, e.env); ok {
			e.reports <- report{i, upToDate(task), fingerprint}
			return
		}
		e.survey.Stop()
		e.survey = nil
	}
	e.delegate(func() {
		if dispatch == nil {
			dispatch = e.dispatchOf(going, i)
		}
		outcome, fingerprint := e.carryOut(ctx, going, dispatch)
		e.reports <- report{i, outcome, fingerprint}
		// The loop may be waiting for a slow reader, and the others must stop now.
		if outcome.Type == protocol.EventTaskFailed {
			e.halt()
		}
	})
}

// delegate runs an errand on a goroutine that has none, whose stack has grown already, or on a new one.
func (e *execution) delegate(errand func()) {
	select {
	case e.errands <- errand:
	default:
		go func() {
			for open := true; open; errand, open = <-e.errands {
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
