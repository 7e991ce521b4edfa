package worker

import (
	"context"
	"errors"
	"os"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/builtin"
	"github.com/nadle-go/nadle/worker/process"
	"github.com/nadle-go/nadle/worker/supervise"
)

const (
	// keeperRole follows Role in the arguments of the process that answers for a daemon of an observed task.
	keeperRole = "keep-answering"
	// lingering is how long a task's last processes may outlive it, and still count as observed in full.
	lingering = time.Second
)

// limitHeap makes Go collect garbage sooner if the lists of an observed task are long. For 200,000 files, that
// keeps the worker and the coordinator together under 200 MB.
func limitHeap() (undo func()) {
	const soft = 95 << 20
	earlier := debug.SetMemoryLimit(soft)
	return func() { debug.SetMemoryLimit(earlier) }
}

// observedAttempts is attempts, under an observer if the cache or --verify wants one.
func (e *execution) observedAttempts(ctx context.Context) error {
	options, deliver := e.observation(ctx)
	if options == nil {
		return e.attempts(ctx)
	}
	if e.ready != nil {
		// That host has read things already.
		e.ready.release()
		e.ready = nil
	}
	if e.policy(e.Execute) != nil && e.Task.Body != protocol.BodyNone {
		e.confinedSeen = &observe.Result{}
		defer func() { deliver(*e.confinedSeen) }()
		return e.attempts(ctx)
	}
	seen, failure := e.observing(ctx, *options, func() error { return e.attempts(ctx) })
	// A task that is observed only for --verify need not be safe to repeat after a success.
	if seen.Hindered != "" && (failure != nil || e.Task.Observed()) && ctx.Err() == nil && !e.Stuck() {
		tasks.Logf(e, protocol.ChannelWarn, "Task %s runs again without being observed, since %s.",
			e.Task.Label, seen.Hindered)
		failure = e.attempts(ctx)
	}
	deliver(seen)
	return failure
}

// observing calls run, and observes the processes and built-ins that it starts.
func (s *services) observing(ctx context.Context, options observe.Options, run func() error) (observe.Result, error) {
	observer, err := observe.New(options)
	if err != nil {
		return observe.Result{Incomplete: err.Error()}, run()
	}
	s.worker.plugins.retireAll(s)
	s.observer.Store(observer)
	failure := run()
	s.observer.Store(nil)
	if !s.Stuck() {
		s.worker.plugins.retireAll(s)
	}
	seen, listeners := observer.Finish(lingering)
	if len(listeners) > 0 {
		if err := s.keepAnswering(ctx, listeners); err != nil && !s.Stuck() {
			tasks.Logf(s, protocol.ChannelWarn, "What the task left running can no longer open files: %v", err)
		}
	}
	return seen, failure
}

// keepAnswering hands listeners to a process that ends with the last of their processes, and is a daemon as they are.
func (s *services) keepAnswering(ctx context.Context, listeners []*os.File) error {
	self, err := process.Executable()
	null, nullErr := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	files := append([]*os.File{null, null, null}, listeners...)
	defer func() {
		for _, file := range files[2:] {
			_ = file.Close()
		}
	}()
	if err := errors.Join(err, nullErr); err != nil || s.worker.nested {
		// Nothing in a sandbox outlives its task.
		return err
	}
	args := []string{self, Role, keeperRole, strconv.Itoa(len(listeners))}
	return s.Run(context.WithoutCancel(ctx), supervise.Attempt{Body: func(context.Context) error {
		_, err := process.Spawn(process.Spec{Path: self, Args: args, Dir: "/", Files: files})
		return err
	}})
}

// keeperMain is the process that keepAnswering starts.
func keeperMain(count string) int {
	const first = 3
	n, _ := strconv.Atoi(count)
	listeners := make([]int, n)
	for i := range listeners {
		listeners[i] = first + i
	}
	observe.Keep(listeners)
	return 0
}

// Start implements tasks.Context.
func (s *services) Start(command tasks.Command) (started tasks.Process, err error) {
	observer := s.observer.Load()
	if observer == nil {
		return s.Job.Start(command)
	}
	done := make(chan struct{})
	observer.Go(func() {
		observe.Spawning(func() { started, err = s.Job.Start(command) })
		child, failed := started, err != nil
		close(done)
		if !failed {
			// The end of this thread would send the child its parent-death signal.
			<-child.Done()
		}
	})
	<-done
	return started, err
}

// runBuiltin runs a built-in, whose own calls are the task's too.
func (s *services) runBuiltin(ctx context.Context, c tasks.Context, invocation tasks.Invocation) error {
	invocation.NoColor = s.Setup.Options.Reporter == "agent"
	observer := s.observer.Load()
	if observer == nil {
		return builtin.Run(ctx, c, invocation)
	}
	if invocation.Type == "DownloadTask" {
		// Go connects from goroutines of its own.
		observer.GiveUp("it downloads a file")
	}
	result := make(chan error)
	observer.Go(func() { result <- builtin.Run(ctx, c, invocation) })
	return <-result
}
