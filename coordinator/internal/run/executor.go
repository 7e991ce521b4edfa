package run

import (
	"context"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// Executor decides where tasks run: in this machine's pool, or on a cluster.
// Scheduling, retries, cancels and events are the same for both.
type Executor interface {
	Begin(plan Plan) Execution
	Close()
}

// Receiver gets each frame of a dispatch before its result.
type Receiver func(from workers.Worker, frame protocol.Frame) error

// Execution runs the tasks of one plan.
type Execution interface {
	// Capacity is the number of dispatches that it takes at once.
	Capacity() int
	// Admit is called for each task in the schedule's order, which the concurrent calls of Do do not keep.
	Admit(task *protocol.Task)
	// Do behaves as workers.Pool.Do does.
	Do(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error)
	// End follows the last Do.
	End()
}

// Use replaces the Executor.
func (r *Runner) Use(executor Executor) { r.executor = executor }

// Cache returns the project's cache.
func (r *Runner) Cache() *cache.Cache { return r.cache }

// Workers is the most calls of RunLocally that may run at once.
func (r *Runner) Workers() int { return r.setup.Options.MaxWorkers }

// Prestart starts the minimum of workers before any task needs them.
func (r *Runner) Prestart() { r.pool.Prestart(r.setup.Options.MinWorkers) }

// RunLocally runs a task in this machine's pool.
func (r *Runner) RunLocally(ctx context.Context, d *protocol.Execute, receive Receiver) (protocol.Result, error) {
	return r.send(ctx, r.pool, d, receive)
}

// Probe checks a task's cache and restores a hit, but does not run the task. It
// has workers of its own, so it never waits behind a task.
func (r *Runner) Probe(ctx context.Context, d protocol.Execute, receive Receiver) (protocol.Result, error) {
	d.Probe = true
	return r.send(ctx, r.probePool, &d, receive)
}

func (r *Runner) send(ctx context.Context, to *workers.Pool, d *protocol.Execute, f Receiver) (protocol.Result, error) {
	r.used.Store(true)
	script := d.Task.Body == protocol.BodyScript
	return to.Do(ctx, workers.Job{Kind: protocol.KindExecute, Message: d, Script: script, Receive: f})
}

// local is the Executor, and the Execution, of this machine alone.
type local struct {
	runner *Runner
	// prestart starts the minimum of workers, once the first task needs one.
	prestart func()
}

func (l local) Begin(plan Plan) Execution {
	l.prestart = sync.OnceFunc(func() { l.runner.pool.Prestart(min(l.runner.setup.Options.MinWorkers, len(plan.Tasks))) })
	return l
}

func (l local) Do(ctx context.Context, dispatch *protocol.Execute, receive Receiver) (protocol.Result, error) {
	l.prestart()
	return l.runner.RunLocally(ctx, dispatch, receive)
}

func (l local) Capacity() int      { return l.runner.Workers() }
func (local) Admit(*protocol.Task) {}
func (local) End()                 {}
func (local) Close()               {}
