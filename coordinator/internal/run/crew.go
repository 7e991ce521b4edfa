package run

import (
	"context"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// Crew decides where dispatches are carried out: on this machine's pool, or on a
// cluster. Scheduling, retries, cancels and events are the same for both.
type Crew interface {
	Begin(plan Plan) Shift
	Close()
}

// Receiver gets each frame of a dispatch before its result.
type Receiver func(from workers.Worker, frame protocol.Frame) error

// Shift is a Crew's work on one plan.
type Shift interface {
	// Width is the number of dispatches that it takes at once.
	Width() int
	// Admit announces a task in the order of the schedule, which concurrent calls of Do do not keep.
	Admit(task *protocol.Task)
	// Do behaves as workers.Pool.Do does.
	Do(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error)
	// End follows the last Do.
	End()
}

// Use replaces the crew.
func (r *Runner) Use(crew Crew) { r.crew = crew }

// Cache returns the project's cache.
func (r *Runner) Cache() *cache.Cache { return r.cache }

// Workers is the most dispatches that may be in Work at once.
func (r *Runner) Workers() int { return r.setup.Options.MaxWorkers }

// Warm starts the minimum of workers ahead of the first Work.
func (r *Runner) Warm() { r.pool.Warm(r.setup.Options.MinWorkers) }

// Work carries out a dispatch on this machine's pool.
func (r *Runner) Work(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error) {
	return r.send(ctx, r.pool, *dispatch, receive)
}

// Probe checks a task's cache and restores a hit, but does not run the task. It
// has workers of its own, so it never waits behind a task.
func (r *Runner) Probe(ctx context.Context, dispatch protocol.Execute, receive Receiver) (protocol.Result, error) {
	dispatch.Probe = true
	return r.send(ctx, r.clerks, dispatch, receive)
}

func (r *Runner) send(ctx context.Context, pool *workers.Pool, dispatch protocol.Execute, receive Receiver) (protocol.Result, error) {
	r.used.Store(true)
	task := dispatch.Task
	return pool.Do(ctx, workers.Job{Kind: protocol.KindExecute, Message: &dispatch, Script: task.Body == protocol.BodyScript, Receive: receive})
}

// local is the Crew of this machine alone.
type local struct{ runner *Runner }

func (l local) Begin(plan Plan) Shift {
	r := l.runner
	return &localShift{runner: r, warm: sync.OnceFunc(func() { r.pool.Warm(min(r.setup.Options.MinWorkers, len(plan.Tasks))) })}
}

func (local) Close() {}

type localShift struct {
	runner *Runner
	// warm starts the minimum of workers, with the first task that needs any.
	warm func()
}

func (s *localShift) Width() int { return s.runner.Workers() }

func (s *localShift) Do(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error) {
	s.warm()
	return s.runner.Work(ctx, dispatch, receive)
}

func (*localShift) Admit(*protocol.Task) {}

func (*localShift) End() {}
