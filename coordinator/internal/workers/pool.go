// Package workers keeps a pool of worker processes and runs jobs on them.
//
// Invariants:
//   - A job is read by the goroutine that asked for it, so a slow consumer holds
//     back its own worker and is never mistaken for that worker's silence.
//   - Do returns only when the job's processes are gone or were reported as daemons.
//   - A worker that broke the protocol, fell silent or died is never used again.
package workers

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// maxStartTries is how many workers may die before a task has begun. Then the task fails.
const maxStartTries = 3

// Config says how to start workers.
type Config struct {
	// Args follow the name of this process's own executable.
	Args []string
	// Env is added to this process's environment.
	Env []string
	// Orphans is shared by all the pools of a process. If it is nil, the pool does
	// not adopt what a killed worker leaves behind.
	Orphans *Orphans
	// Hurry is closed when canceled jobs are to get no more grace.
	Hurry <-chan struct{}
}

// Orphans kills the processes that the coordinator has adopted, except for daemons.
type Orphans struct {
	mu      sync.Mutex
	daemons map[*worker][]protocol.ProcessID
}

// AdoptOrphans makes this process the parent of whatever its workers leave.
func AdoptOrphans() *Orphans {
	process.AdoptOrphans()
	return &Orphans{daemons: map[*worker][]protocol.ProcessID{}}
}

func (o *Orphans) keepDaemons(w *worker, daemons []protocol.ProcessID) {
	if o != nil && len(daemons) > 0 {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.daemons[w] = daemons
	}
}

func (o *Orphans) kill() {
	if o == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	process.KillOrphans(slices.Concat(slices.Collect(maps.Values(o.daemons))...))
}

// EndDaemons ends the daemons that workers have left to this process.
func (o *Orphans) EndDaemons() {
	o.mu.Lock()
	clear(o.daemons)
	o.mu.Unlock()
	o.kill()
}

// state is what a worker must know before a job.
type state struct {
	setup  protocol.Setup
	bundle json.RawMessage
}

// Pool starts workers as they are needed. It has as many as there were calls of
// Do at once, so the caller sets the maximum.
type Pool struct {
	config Config

	mu    sync.Mutex
	state *state
	// slots holds the live workers by number, with nil for a free number.
	slots []*worker
	// idle holds workers in the order in which they became idle.
	idle []*worker
}

// New returns a pool without any worker yet.
func New(config Config) *Pool { return &Pool{config: config} }

// Configure sets what later jobs run under. It must precede the first.
func (p *Pool) Configure(setup protocol.Setup, bundle json.RawMessage) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = &state{setup: setup, bundle: bundle}
}

// Prestart starts workers until there are n. One that cannot start is left to Do to report.
func (p *Pool) Prestart(n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.live()) < n {
		w, err := p.start()
		if err != nil {
			return
		}
		p.idle = append(p.idle, w)
	}
}

func (p *Pool) live() []*worker {
	return slices.DeleteFunc(slices.Clone(p.slots), func(w *worker) bool { return w == nil })
}

// start adds a worker under the lowest free number. The caller holds the lock.
func (p *Pool) start() (*worker, error) {
	slot := slices.Index(p.slots, nil)
	if slot < 0 {
		slot, p.slots = len(p.slots), append(p.slots, nil)
	}
	w, err := startWorker(slot+1, p.config)
	if err != nil {
		return nil, fmt.Errorf("cannot start a worker: %w", err)
	}
	p.slots[slot] = w
	return w, nil
}

func (p *Pool) take(job Job) (*worker, *state, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == 0 || job.dedicated != nil {
		w, err := p.start()
		return w, cmp.Or(job.dedicated, p.state), err
	}
	w := p.idle[0]
	p.idle = p.idle[1:]
	return w, p.state, nil
}

// Job is one load, execute or notify.
type Job struct {
	Kind    protocol.Kind
	Message any
	// Script is true if the job needs the bundle.
	Script bool
	// Receive gets each frame before the result, and must not keep it. An error ends the worker.
	Receive func(from Worker, frame protocol.Frame) error

	dedicated *state
}

// Dedicate returns a copy of job for which each Do starts a worker of its own, and ends it afterwards. Those workers
// get the configuration that the pool has now.
func (p *Pool) Dedicate(job Job) Job {
	p.mu.Lock()
	defer p.mu.Unlock()
	job.dedicated = p.state
	return job
}

// Worker is the worker that a frame came from.
type Worker interface {
	// Number counts from 1. A replacement takes over the number.
	Number() int
	// Machine is empty for a worker of this machine.
	Machine() string
	// Send may be called from any goroutine. A worker that cannot be reached is
	// noticed by the reader of its frames.
	Send(kind protocol.Kind, message any)
}

// LostError says that a worker ended, or had to be ended, before its job did.
type LostError struct {
	// Cause completes a sentence that starts with the worker.
	Cause string
}

func (e *LostError) Error() string { return "Its worker " + e.Cause + "." }

// Do runs a job on the worker that has been idle longest, or on a new one. When
// ctx ends, the job is canceled, and Do still waits for it.
func (p *Pool) Do(ctx context.Context, job Job) (protocol.Result, error) {
	payload, err := json.Marshal(job.Message)
	if err != nil {
		return protocol.Result{}, err
	}
	if len(payload) > protocol.MaxPayload {
		return protocol.Result{}, protocol.ErrTooLarge
	}
	for tries := 1; ctx.Err() == nil; tries++ {
		w, state, err := p.take(job)
		if err != nil {
			return protocol.Result{}, err
		}
		result, began, err := w.exchange(ctx, state, job, payload)
		if err == nil {
			p.release(w, job, result)
			return result, nil
		}
		lost := p.discard(w, job, err)
		if ctx.Err() != nil && began {
			return protocol.Result{Canceled: true, Killed: true}, nil
		}
		// A task announces its start before any of it runs, so one that has not begun can go to another worker.
		if ctx.Err() == nil && (began || job.Kind != protocol.KindExecute || tries == maxStartTries) {
			return protocol.Result{}, lost
		}
	}
	return protocol.Result{Canceled: true}, nil
}

func (p *Pool) release(w *worker, job Job, result protocol.Result) {
	p.config.Orphans.keepDaemons(w, result.Daemons)
	if result.Retire || job.dedicated != nil {
		p.stop(w)
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, w)
}

// discard ends a worker whose job broke off with err, and all below it.
func (p *Pool) discard(w *worker, job Job, err error) *LostError {
	cause := w.kill(err, p.config.Orphans)
	// The job has failed already, so a frame that is refused changes nothing.
	deliver := func(frame protocol.Frame) { _ = job.Receive(w, frame) }
	if w.setUp != nil && w.setUp.setup.Options.OutputPolicy != protocol.OutputDropOldest {
		w.ring.Salvage(deliver)
	}
	w.keeper.Salvage(func(channel protocol.Channel, data []byte) {
		deliver(protocol.Frame{Kind: protocol.KindOutput, Payload: append([]byte{byte(channel)}, data...)})
	})
	p.forget(w)
	return &LostError{Cause: cause}
}

// stop shuts down a worker that has no job.
func (p *Pool) stop(w *worker) {
	if !w.shutDown() {
		w.kill(errors.New("did not shut down"), p.config.Orphans)
	}
	p.forget(w)
}

func (p *Pool) forget(w *worker) {
	w.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.slots[w.number-1] = nil
}

// Broadcast sends a frame without a payload to every worker.
func (p *Pool) Broadcast(kind protocol.Kind) {
	p.mu.Lock()
	live := p.live()
	p.mu.Unlock()
	for _, w := range live {
		w.Send(kind, nil)
	}
}

// Close shuts down the idle workers, which are all of them once every Do has
// returned. A later job starts new ones.
func (p *Pool) Close() {
	p.mu.Lock()
	idle := p.idle
	p.idle = nil
	p.mu.Unlock()
	var group sync.WaitGroup
	for _, w := range idle {
		group.Go(func() { p.stop(w) })
	}
	group.Wait()
}
