package run

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
)

// errAttemptOver withdraws the questions of an attempt that has ended.
var errAttemptOver = errors.New("the attempt has ended")

// flight follows one task through as many workers as it takes.
type flight struct {
	*execution
	task   *protocol.Task
	output lines

	worker  int
	machine string
	verdict protocol.Verdict
	// started is zero until the first attempt begins.
	started  time.Time
	attempts int

	// withdraw ends the open questions and fetches, which asking waits for.
	withdraw []context.CancelCauseFunc
	asking   sync.WaitGroup
}

// carryOut returns the task's outcome and the fingerprint that it passes on.
func (e *execution) carryOut(ctx, going context.Context, dispatch *protocol.Execute) (protocol.Event, string) {
	task := dispatch.Task
	switch verdict, fingerprint := e.cache.Shortcut(going, dispatch, e.env); verdict.Outcome {
	case protocol.UpToDate:
		return upToDate(task), fingerprint
	case protocol.FromCache:
		return protocol.Event{Type: protocol.EventTaskFromCache, Task: task, Verdict: verdict}, fingerprint
	default:
	}
	dispatch.Hooked, dispatch.Fetch = e.plugins.wanted, e.remote != nil
	f := &flight{execution: e, task: task}
	f.output.emit = func(output protocol.Output) {
		event := protocol.Event{Type: protocol.EventOutput, Output: output}
		// A warning ahead of the task, such as that it waits for a lock, is ours and is not to be held back.
		if f.attempts == 0 && output.Channel == protocol.ChannelWarn {
			f.tell(event)
		} else {
			f.announce(event)
		}
	}
	receive := func(from workers.Worker, frame protocol.Frame) error { return f.receive(ctx, going, from, frame) }
	for {
		result, err := e.shift.Do(going, dispatch, receive)
		f.endAttempt()
		if err != nil {
			result.Failure = protocol.AsFailure(err)
		}
		// A worker retries by itself, unless the attempt cost it its life.
		if workerGone := err != nil || result.Retire; workerGone && result.Failure != nil && f.attempts > dispatch.Spent && f.attempts <= task.Retries {
			dispatch.Spent = f.attempts
			continue
		}
		if result.Saved {
			e.remote.Upload(task.ID, result.Key)
		}
		return f.outcome(dispatch, result), result.Fingerprint
	}
}

func upToDate(task *protocol.Task) protocol.Event {
	return protocol.Event{Type: protocol.EventTaskUpToDate, Task: task, Verdict: protocol.Verdict{Outcome: protocol.UpToDate}}
}

// announce tells the listener of an event that no plugin hears.
func (f *flight) announce(event protocol.Event) {
	event.Task, event.Worker, event.Machine = f.task, f.worker, f.machine
	f.tell(event)
}

func (f *flight) receive(ctx, going context.Context, from workers.Worker, frame protocol.Frame) (err error) {
	f.worker, f.machine = from.Number(), from.Machine()
	switch frame.Kind {
	case protocol.KindOutput:
		return f.output.receive(frame)
	case protocol.KindStart:
		var start protocol.Start
		if err = frame.Decode(&start); err == nil {
			f.begin(ctx, from, start)
		}
	case protocol.KindUpToDate, protocol.KindFromCache:
		return frame.Decode(&f.verdict)
	case protocol.KindHeartbeat:
		event := protocol.Event{Type: protocol.EventHeartbeat}
		if err = frame.Decode(&event.Usage); err == nil && f.attempts > 0 {
			f.announce(event)
		}
	case protocol.KindProgress:
		event := protocol.Event{Type: protocol.EventProgress}
		if err = frame.Decode(&event.Progress); err == nil {
			f.announce(event)
		}
	case protocol.KindCheckpoint:
		f.announce(protocol.Event{Type: protocol.EventCheckpoint})
	case protocol.KindInputRequest:
		var request protocol.InputRequest
		if err = frame.Decode(&request); err == nil {
			f.output.flush()
			f.prompt(going, from, request)
		}
	case protocol.KindFetch:
		var request protocol.Fetch
		if err = frame.Decode(&request); err == nil {
			f.fetch(going, from, request)
		}
	default:
		return fmt.Errorf("unexpected frame of kind %d", frame.Kind)
	}
	return err
}

// begin notes an attempt. Only the first is an event.
func (f *flight) begin(ctx context.Context, from workers.Worker, start protocol.Start) {
	f.endAttempt()
	f.attempts, f.verdict = start.Attempt, start.Verdict
	if f.started.IsZero() {
		// It fails only when ctx has ended, and then the task is being canceled.
		_ = f.Emit(ctx, protocol.Event{Type: protocol.EventTaskStart, Task: f.task, Worker: f.worker, Machine: f.machine, Verdict: start.Verdict})
		f.started = time.Now()
	}
	if f.plugins.wanted {
		from.Send(protocol.KindProceed, nil)
	}
}

func (f *flight) endAttempt() {
	f.output.flush()
	for _, withdraw := range f.withdraw {
		withdraw(errAttemptOver)
	}
	f.withdraw = nil
	f.asking.Wait()
}

// prompt answers a question while the task's frames go on being read.
func (f *flight) prompt(ctx context.Context, from workers.Worker, request protocol.InputRequest) {
	ctx, withdraw := context.WithCancelCause(ctx)
	f.withdraw = append(f.withdraw, withdraw)
	f.asking.Go(func() {
		// A question's time starts when it is its turn to be shown.
		select {
		case f.prompting <- struct{}{}:
			defer func() { <-f.prompting }()
		case <-ctx.Done():
			return
		}
		limit := f.setup.Options.PromptTimeout
		timed, stop := whileAwake(ctx, time.Duration(limit)*time.Millisecond)
		defer stop()
		answer, err := f.prompter(timed, f.task, request.Question)
		reply := protocol.InputReply{ID: request.ID, Answer: answer}
		switch {
		case err == nil:
		case ctx.Err() != nil:
			return
		case timed.Err() != nil:
			reply.Error = fmt.Sprintf("The prompt %q timed out: no answer within %dms.", request.Question, limit)
		default:
			reply.Error = err.Error()
		}
		from.Send(protocol.KindInputReply, reply)
	})
}

// whileAwake returns a context that ends after limit. It counts short steps, so that
// the time for which the run was suspended is no more than one of them.
func whileAwake(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	const step = 100 * time.Millisecond
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		for ; limit > 0 && ctx.Err() == nil; limit -= step {
			time.Sleep(min(step, limit))
		}
	}()
	return ctx, cancel
}

// fetch answers with a remote artifact, which lasts until the task starts or ends.
func (f *flight) fetch(going context.Context, from workers.Worker, request protocol.Fetch) {
	ctx, withdraw := context.WithCancelCause(going)
	over := make(chan struct{})
	f.withdraw = append(f.withdraw, withdraw, func(error) { close(over) })
	f.asking.Go(func() {
		path, release := f.remote.Fetch(ctx, request.Key)
		defer release()
		if ctx.Err() == nil {
			from.Send(protocol.KindInputReply, protocol.InputReply{ID: request.ID, Answer: path})
		}
		<-over
	})
}

func (f *flight) outcome(dispatch *protocol.Execute, result protocol.Result) protocol.Event {
	if result.Dropped > 0 {
		f.warn(nil, "Task %s: dropped %d bytes of output (output policy %s).", f.task.Label, result.Dropped, f.setup.Options.OutputPolicy)
	}
	event := protocol.Event{Task: f.task, Worker: f.worker, Machine: f.machine, Verdict: f.verdict, Usage: result.Usage, Log: result.Log}
	if !f.started.IsZero() {
		event.Duration = time.Since(f.started)
	}
	switch {
	case result.Canceled && f.started.IsZero():
		return protocol.Event{}
	case result.Canceled:
		event.Type = protocol.EventTaskCanceled
	case result.Failure != nil:
		event.Type, event.Failure, event.Args = protocol.EventTaskFailed, blame(f.task, *result.Failure), dispatch.Args
	case f.verdict.Outcome == protocol.UpToDate:
		event.Type = protocol.EventTaskUpToDate
	case f.verdict.Outcome == protocol.FromCache:
		event.Type = protocol.EventTaskFromCache
	default:
		event.Type = protocol.EventTaskFinish
	}
	return event
}

// blame makes what a task threw into the run's failure.
func blame(task *protocol.Task, failure protocol.Failure) *protocol.Failure {
	failure.Task = task.Label
	if !failure.Deliberate {
		failure.Code, failure.Type, failure.Deliberate = 1, protocol.TaskExecutionError, true
		failure.Message = fmt.Sprintf("Task %s failed: %s", task.Label, failure.Message)
	}
	return &failure
}
