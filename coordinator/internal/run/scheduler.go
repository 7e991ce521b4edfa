package run

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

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
	// Early, if set, has compared files since the project began to load, and nothing has been written since.
	Early *cache.EarlyCheck
	// Last says that the Runner is closed after this plan.
	Last bool
	// BeforeWork, if set, is called before a task goes to a worker, and AfterWork once that or a restore has ended.
	// Calls are concurrent.
	BeforeWork, AfterWork func(*protocol.Task)
	// Footprint takes the footprint of each task that succeeds with Verify in its dispatch, and nil for one that its
	// condition skips. Calls are concurrent.
	Footprint func(*protocol.Task, *protocol.Footprint)
	// Services describes the tasks that are services, by their indexes.
	Services map[int]Service
	// Neighbours, if set, returns the dispatch's Neighbours. It is called concurrently, and only after the precheck.
	Neighbours func(*protocol.Task) []protocol.Neighbour
}

// Schedule decides the order of a plan's tasks.
type Schedule interface {
	// Next takes a task from the ready queue.
	Next() (i int, ok bool)
	// Done says that the task no longer holds back others.
	Done(i int)
}

// hasToRun is the outcome of a task that only checked the cache, since its services were not ready. It is no event.
const hasToRun protocol.EventType = "has-to-run"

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
	// setup and cache are the Runner's at the start. Under --watch, a service may outlive those.
	setup protocol.Setup
	cache *cache.Cache
	// watching is true under --watch, and hasUsers if any task depends on a service.
	watching, hasUsers bool
	plan               Plan
	execution          Execution
	remote             *remote.Remote
	// staleOnce keeps the warning about an installation from repeating.
	staleOnce sync.Once
	// halt is called after a failure. It cancels the running tasks, unless the run is to continue.
	// abort always does.
	halt, abort func()
	ended       chan taskEnd
	// fingerprints holds the dependency fingerprint of each task that has succeeded.
	fingerprints []string
	// needed is true for each task that another depends on.
	needed []bool

	// Only the goroutine of Execute uses the fields below.
	servicePlan
	queue *withoutServices
	// waiting holds the tasks that have left the schedule, and wait for a service, a mutex or a worker.
	waiting []int
	// locked holds the mutexes of the running tasks. blocked is set if something waits for that of a service.
	locked  map[string]bool
	blocked *protocol.Failure
	// capped is true until the run has said that the number of processors limits its workers.
	capped    bool
	running   int
	succeeded []bool
	// worked is true once a task has run or was restored.
	worked   bool
	measured durations
	misses   map[string]protocol.Miss
	failure  *protocol.Failure
	canceled []string
	// precheck is nil once a task may have changed files, and with plugins, whose hooks may do so at any time.
	precheck *cache.Precheck
}

// Execute runs a plan's tasks, as many at once as the Executor can take. It returns
// the first failure, or the cause of ctx, once no task is running any more.
func (r *Runner) Execute(ctx context.Context, plan Plan) error {
	r.ReplaceUsedWorkers()
	services := r.planServices(plan)
	if err := r.Emit(ctx, protocol.Event{Type: protocol.EventTasksScheduled, Scheduled: plan.Tasks}); err != nil {
		return err
	}
	// Tasks run under taskCtx, which a halt ends. Hooks run under ctx, so that they still hear of the failure.
	taskCtx, halt := context.WithCancel(ctx)
	defer halt()
	s := &scheduler{
		Runner: r, plan: plan, execution: r.executor.Begin(plan), halt: halt, abort: halt, measured: durations{},
		fingerprints: make([]string, len(plan.Tasks)), succeeded: make([]bool, len(plan.Tasks)),
		setup: r.setup, watching: r.services.watching, servicePlan: services, hasUsers: len(services.users) > 0,
		cache: r.cache, locked: map[string]bool{}, capped: r.setup.Options.WantedWorkers > 0,
	}
	s.needed = make([]bool, len(plan.Tasks))
	for _, scheduled := range plan.Tasks {
		for _, j := range scheduled.Dependencies {
			s.needed[j] = true
		}
	}
	var closing sync.WaitGroup
	defer closing.Wait()
	defer s.execution.End()
	defer s.evict(time.Now())
	s.remote = remote.Open(r.setup.Options, r.secrets, r.cache, r.warn)
	defer s.remote.Wait(ctx)
	// Under --watch, one broken package must not keep the other servers from being rebuilt and restarted.
	if r.setup.Options.Continue || s.watching && slices.ContainsFunc(s.planned, func(p *planned) bool { return p.Kept }) {
		s.halt = func() {}
	}
	s.ended = make(chan taskEnd, min(s.execution.Capacity(), len(plan.Tasks)))
	if len(plan.Services) > 0 {
		s.queue = &withoutServices{Schedule: plan.Schedule, all: plan.Services}
		s.plan.Schedule = s.queue
	}
	likelyOrder := plan.Tasks
	if s.execution.Capacity() > 1 {
		s.plan.Schedule, likelyOrder = longestPathFirst(s.plan, readDurations(r.cache))
	}
	if !r.plugins.wanted.Load() {
		r.cache.ShareStats(len(plan.Services) == 0)
		defer r.cache.ShareStats(false)
		s.precheck = r.cache.Precheck(likelyOrder, plan.Early)
		defer s.precheck.Close()
	}
	defer s.measured.save(r.setup.Options, r.cache)
	s.misses = map[string]protocol.Miss{}
	defer r.cache.NoteMisses(s.misses)

	s.loop(ctx, taskCtx)
	// The workers exit while the run's records are written, unless a hook may still need what a task left running.
	if plan.Last && r.used.Load() && !r.plugins.wanted.Load() {
		closing.Go(r.pool.Close)
	}
	switch {
	case ctx.Err() != nil:
		return interruption(ctx, s.canceled)
	case s.failure != nil:
		return s.failure
	case len(s.canceled) > 0:
		return protocol.Failf(protocol.NadleError, "Task %s was stopped.", strings.Join(s.canceled, ", "))
	}
	s.reportUnneeded(ctx)
	return nil
}

// loop starts what can start and waits for the next event, until nothing is left to wait for.
func (s *scheduler) loop(ctx, taskCtx context.Context) {
	s.services.update(func() { s.services.scheduling = len(s.planned) > 0 })
	for halted := taskCtx.Done(); s.advance(ctx, taskCtx); {
		select {
		case end := <-s.ended:
			s.finish(ctx, taskCtx, end)
		case apply := <-s.prepared:
			apply()
		case <-s.services.changed:
		case <-halted:
			halted = nil
		}
	}
}

// startTasks starts tasks while there is room.
func (s *scheduler) startTasks(ctx, taskCtx context.Context) {
	if s.finishing() && s.running == 0 && !s.watching {
		s.abort() // Only services are left.
	}
	waiting := s.waiting
	s.waiting = nil
	for _, i := range waiting {
		s.offer(ctx, taskCtx, i)
	}
	for taskCtx.Err() == nil {
		if i, ok := s.queue.nextService(); ok {
			if !s.skip(i) {
				s.prepare(ctx, taskCtx, s.byIndex[i])
			}
			continue
		}
		// To tell that a cap makes tasks wait, one more is taken than there is room for.
		if s.running >= s.execution.Capacity() && (!s.capped || s.precheck != nil || len(s.waiting) > 0) {
			return
		}
		i, ok := s.plan.Schedule.Next()
		if !ok {
			return
		}
		s.offer(ctx, taskCtx, i)
	}
}

// finishing reports whether, under --continue=running, a failure keeps further tasks from starting.
func (s *scheduler) finishing() bool { return s.failure != nil && s.setup.Options.OnlyRunning }

// skip drops a task that a failure keeps from running, and reports whether it did so.
func (s *scheduler) skip(i int) bool {
	if s.finishing() || slices.ContainsFunc(s.plan.Tasks[i].Dependencies, func(j int) bool { return !s.succeeded[j] }) {
		s.release(i)
		return true
	}
	return false
}

// release says that a task has ended or will not run.
func (s *scheduler) release(i int) {
	delete(s.users, i)
	s.plan.Schedule.Done(i)
}

// offer starts a task that has left the schedule, drops it, or lets it wait.
func (s *scheduler) offer(ctx, taskCtx context.Context, i int) {
	task := s.plan.Tasks[i].Task
	ready, failed := s.usable(i)
	if !ready && (!task.Cacheable() || !s.setup.Options.Cache || task.OnlyIf != nil) {
		s.users[i] = true
	}
	switch {
	case failed:
		s.conclude(ctx, taskEnd{index: i, outcome: protocol.Event{Type: protocol.EventTaskCanceled, Task: task}})
	case taskCtx.Err() != nil, s.skip(i):
	case !ready && s.users[i]:
		s.waiting = append(s.waiting, i)
	case s.running >= s.execution.Capacity():
		s.waiting = append(s.waiting, i)
		s.reportCap(task)
	case !s.lock(task):
		s.waiting = append(s.waiting, i)
	default:
		s.running++
		s.start(ctx, s.contextOf(taskCtx, i), i, !ready)
	}
}

// reportCap says once that a task waits for a worker only because there are too few processors.
func (s *scheduler) reportCap(task *protocol.Task) {
	options := s.setup.Options
	if s.capped && !isEmpty(task) {
		s.capped = false
		s.warn(fmt.Sprintf("Task %s waits for a worker: --max-workers %d is capped at the %d CPUs. "+
			"Use --concurrency %[2]d to run that many at once.", task.Label, options.WantedWorkers, options.MaxWorkers))
	}
}

// start sends exactly one taskEnd for the task, at once or from a new goroutine.
// With probe, it only checks the cache.
func (s *scheduler) start(ctx, taskCtx context.Context, i int, probe bool) {
	task := s.plan.Tasks[i].Task
	// An empty task needs a worker only to fingerprint its outputs.
	if isEmpty(task) && task.OnlyIf == nil {
		verdict := protocol.Verdict{Outcome: protocol.NotCacheable}
		_ = s.Emit(ctx, protocol.Event{Type: protocol.EventTaskStart, Task: task, Verdict: verdict})
		fingerprint := ""
		if s.needed[i] {
			fingerprint = cache.FingerprintOf(s.dispatchOf(taskCtx, i).Dependencies)
		}
		s.ended <- taskEnd{i, protocol.Event{Type: protocol.EventTaskFinish, Task: task}, fingerprint}
		return
	}
	if task.OnlyIf == nil {
		s.execution.Admit(task)
	} else {
		s.precheck = nil // The condition comes before the cache, and may write files.
	}
	var dispatch *protocol.Execute
	if s.precheck != nil {
		dispatch = s.dispatchOf(taskCtx, i)
		if fingerprint, ok := s.precheck.UpToDate(dispatch, s.env); ok {
			s.ended <- taskEnd{i, upToDate(task), fingerprint}
			return
		}
		s.precheck = nil
	}
	reaches, services := s.portsFor(i), s.serviceInputs(task)
	go func() {
		if dispatch == nil {
			dispatch = s.dispatchOf(taskCtx, i)
		}
		dispatch.Probe, dispatch.Reaches, dispatch.Services = probe, reaches, services
		outcome, fingerprint := s.runTask(ctx, taskCtx, dispatch)
		s.ended <- taskEnd{i, outcome, fingerprint}
		// Execute may be blocked on a slow listener, and the other tasks must stop now.
		if outcome.Type == protocol.EventTaskFailed {
			s.halt()
		}
	}()
}

// finish frees what a task has held while it ran.
func (s *scheduler) finish(ctx, taskCtx context.Context, end taskEnd) {
	task := s.plan.Tasks[end.index].Task
	s.running--
	s.unlock(task)
	if end.outcome.Type != protocol.EventTaskUpToDate {
		s.cache.ShareStats(!s.plugins.wanted.Load() && len(s.plan.Services) == 0)
	}
	if cancel := s.cancels[end.index]; cancel != nil {
		cancel()
		delete(s.cancels, end.index)
	}
	switch {
	case end.outcome.Type == hasToRun:
		s.users[end.index], s.waiting = true, append(s.waiting, end.index)
	case end.outcome.Type != "":
		s.conclude(ctx, end)
	case taskCtx.Err() == nil:
		// It alone was canceled, before its start.
		s.conclude(ctx, taskEnd{index: end.index, outcome: protocol.Event{Type: protocol.EventTaskCanceled, Task: task}})
	}
}

// fail halts the run, which ends with its first failure.
func (s *scheduler) fail(failure *protocol.Failure) {
	s.halt()
	s.failure = cmp.Or(s.failure, failure)
}

// conclude records a task's outcome, releases its dependents and emits the outcome.
func (s *scheduler) conclude(ctx context.Context, end taskEnd) {
	s.worked = s.worked || end.outcome.Duration > 0 || end.outcome.Type == protocol.EventTaskFromCache
	if verdict := end.outcome.Verdict; verdict.Outcome == protocol.CacheMiss {
		s.misses[end.outcome.Task.ID] = protocol.Miss{Time: time.Now().UTC().Truncate(time.Second), Reasons: verdict.Reasons}
	}
	switch end.outcome.Type {
	case protocol.EventTaskFailed:
		s.fail(end.outcome.Failure)
	case protocol.EventTaskCanceled:
		s.canceled = append(s.canceled, end.outcome.Task.Label)
	default:
		s.fingerprints[end.index], s.succeeded[end.index] = end.fingerprint, true
		if end.outcome.Duration > 0 {
			s.measured[end.outcome.Task.ID] = end.outcome.Duration
		}
	}
	s.release(end.index)
	s.replay(&end.outcome)
	_ = s.Emit(ctx, end.outcome) // It fails only when ctx has ended.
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
