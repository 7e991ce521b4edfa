// Package pool runs a Go program's own functions in supervised processes, so that
// one that crashes, spins or leaks costs a call and not the program.
//
// Invariants:
//   - Every submitted call gets exactly one [Result].
//   - A worker has one call at a time, and is reused. Idle workers take turns.
//   - A call that fails, is canceled or times out leaves no process behind.
package pool

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/cpus"
	"github.com/nadle-go/nadle/protocol"
)

var (
	// ErrDraining is the error of a Submit after Drain was called.
	ErrDraining = errors.New("pool: draining, so it takes no new calls")
	// ErrTimeout is the error of a call that ran longer than Options.Timeout.
	ErrTimeout = errors.New("pool: the call timed out")
)

// Options configure a pool. A zero field takes its default.
type Options struct {
	// Workers is the number of calls that run at once. The default is one for each CPU.
	Workers int
	// QueuePerWorker times Workers is the number of calls that may wait. The default is 10.
	QueuePerWorker int
	// Timeout bounds each call once it runs. The default is none.
	Timeout time.Duration
	// CancelGrace is the time between ending a function's context and killing its
	// process. The default is 500 ms.
	CancelGrace time.Duration
	// MaxOutput is how many bytes of each stream a Result keeps. The default is 1 MiB.
	MaxOutput int
	// AdoptOrphans also catches what is left when a worker itself is killed. It makes
	// the program a child subreaper for good, and then ends every child in another
	// session that no pool started, so do not set it if the program has such children.
	AdoptOrphans bool
}

// Pool is a set of workers with a bounded queue. It is safe for concurrent use.
type Pool struct {
	options Options
	workers *workers.Pool
	queue   chan *Call
	// draining is closed first; queue is closed once no Submit is under way.
	draining   chan struct{}
	submitting sync.RWMutex
	drain      func()
	drained    chan struct{}
	// abandoned ends when Drain gives up waiting.
	abandoned context.Context // It is a signal, and carries no request.
	abandon   context.CancelCauseFunc
}

// New returns a pool, whose workers start as they are needed. [Main] must have
// been called.
func New(options Options) (*Pool, error) {
	if !served.Load() {
		return nil, errors.New("pool: call Main at the start of the program, or a worker would run all of it again")
	}
	if min(options.Workers, options.QueuePerWorker, options.MaxOutput) < 0 ||
		min(options.Timeout, options.CancelGrace) < 0 {
		return nil, fmt.Errorf("pool: a negative value in %+v", options)
	}
	options.Workers = cmp.Or(options.Workers, cpus.Count())
	options.MaxOutput = cmp.Or(options.MaxOutput, 1<<20)

	config := workers.Config{Env: []string{roleVariable + "=" + roleWorker}}
	if options.AdoptOrphans {
		config.Orphans = workers.AdoptOrphans()
	}
	limits := protocol.DefaultSupervision()
	limits.CancelGrace = cmp.Or(milliseconds(options.CancelGrace), limits.CancelGrace)
	p := &Pool{
		options:  options,
		workers:  workers.New(config),
		queue:    make(chan *Call, options.Workers*cmp.Or(options.QueuePerWorker, 10)),
		draining: make(chan struct{}),
		drained:  make(chan struct{}),
	}
	p.workers.Configure(protocol.Setup{Options: protocol.Options{Supervision: limits}}, nil)
	p.abandoned, p.abandon = context.WithCancelCause(context.Background())
	p.drain = sync.OnceFunc(func() {
		close(p.draining)
		p.submitting.Lock()
		defer p.submitting.Unlock()
		close(p.queue)
	})
	go p.serve()
	return p, nil
}

// milliseconds rounds up, so that a short time does not turn into none.
func milliseconds(d time.Duration) int { return int((d + time.Millisecond - 1) / time.Millisecond) }

func (p *Pool) serve() {
	prestart := sync.OnceFunc(func() { p.workers.Prestart(p.options.Workers) })
	var group sync.WaitGroup
	for range p.options.Workers {
		group.Go(func() {
			for call := range p.queue {
				if call.claim() {
					prestart()
					call.finish(p.run(call))
				}
			}
		})
	}
	group.Wait()
	p.workers.Close()
	p.abandon(ErrDraining)
	close(p.drained)
}

// Submit queues a call of the function registered as name, and waits only while
// the queue is full. Ending ctx cancels the call, whether it waits or runs.
func (p *Pool) Submit(ctx context.Context, name string, args any) (*Call, error) {
	if _, ok := functions.Load(name); !ok {
		return nil, fmt.Errorf("pool: no function is registered as %q", name)
	}
	raw, err := json.Marshal(args)
	if err != nil {
		return nil, fmt.Errorf("pool: the arguments of %s: %w", name, err)
	}
	p.submitting.RLock()
	defer p.submitting.RUnlock()
	select {
	case <-p.draining:
		return nil, ErrDraining
	default:
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	call := &Call{ctx: ctx, request: request{name, raw, milliseconds(p.options.Timeout)}, done: make(chan struct{})}
	call.claim = context.AfterFunc(ctx, func() { call.finish(Result{Err: context.Cause(ctx)}) })
	select {
	case p.queue <- call:
		return call, nil
	case <-p.draining:
		err = ErrDraining
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	call.claim()
	return nil, err
}

// Drain refuses new calls, waits for the submitted ones and ends the workers. If
// ctx ends first, it cancels the calls that are left, waits for their processes
// to be gone, and returns the cause.
func (p *Pool) Drain(ctx context.Context) error {
	p.drain()
	select {
	case <-p.drained:
		return nil
	case <-ctx.Done():
		p.abandon(context.Cause(ctx))
		<-p.drained
		return context.Cause(ctx)
	}
}
