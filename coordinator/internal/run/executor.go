package run

import (
	"context"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// Executor decides where dispatches are carried out: on this machine's pool, or on a
// cluster. Scheduling, retries, cancels and events are the same for both.
type Executor interface {
	Begin(plan Plan) Execution
	Close()
}

// Receiver gets each frame of a dispatch before its result.
type Receiver func(from workers.Worker, frame protocol.Frame) error

// Execution is a Executor's work on one plan.
type Execution interface {
	// Capacity is the number of dispatches that it takes at once.
	Capacity() int
	// Admit announces a task in the order of the schedule, which concurrent calls of Do do not keep.
	Admit(task *protocol.Task)
	// Do behaves as workers.Pool.Do does.
	Do(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error)
	// End follows the last Do.
	End()
}

// Use replaces the crew.
func (r *Runner) Use(executor Executor) { r.executor = executor }

// Cache returns the project's cache.
func (r *Runner) Cache() *cache.Cache { return r.cache }

// Workers is the most dispatches that may be in Work at once.
func (r *Runner) Workers() int { return r.setup.Options.MaxWorkers }

// Prestart starts the minimum of workers ahead of the first Work.
func (r *Runner) Prestart() { r.pool.Prestart(r.setup.Options.MinWorkers) }

// RunLocally carries out a dispatch on this machine's pool.
func (r *Runner) RunLocally(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error) {
	return r.send(ctx, r.pool, *dispatch, receive)
}

// Probe checks a task's cache and restores a hit, but does not run the task. It
// has workers of its own, so it never waits behind a task.
func (r *Runner) Probe(ctx context.Context, dispatch protocol.Execute, receive Receiver) (protocol.Result, error) {
	dispatch.Probe = true
	return r.send(ctx, r.probePool, dispatch, receive)
}

func (r *Runner) send(ctx context.Context, pool *workers.Pool, dispatch protocol.Execute, receive Receiver) (protocol.Result, error) {
	r.used.Store(true)
	task := dispatch.Task
	return pool.Do(ctx, workers.Job{Kind: protocol.KindExecute, Message: &dispatch, Script: task.Body == protocol.BodyScript, Receive: receive})
}

// localExecutor is the Executor of this machine alone.
type localExecutor struct{ runner *Runner }

func (l localExecutor) Begin(plan Plan) Execution {
	r := l.runner
	return &localExecution{runner: r, prestart: sync.OnceFunc(func() { r.pool.Prestart(min(r.setup.Options.MinWorkers, len(plan.Tasks))) })}
}

func (localExecutor) Close() {}

type localExecution struct {
	runner *Runner
	// prestart starts the minimum of workers, with the first task that needs any.
	prestart func()
}

func (s *localExecution) Capacity() int { return s.runner.Workers() }

func (s *localExecution) Do(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error) {
	s.prestart()
	return s.runner.RunLocally(ctx, dispatch, receive)
}

func (*localExecution) Admit(*protocol.Task) {}

func (*localExecution) End() {}
