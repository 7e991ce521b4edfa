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

// errAttemptEnded withdraws the questions of an attempt that has ended.
var errAttemptEnded = errors.New("the attempt has ended")

// taskRun follows one task through as many workers as it takes.
type taskRun struct {
	*scheduler
	task   *protocol.Task
	output lines

	worker  int
	machine string
	verdict protocol.Verdict
	// started is zero until the first attempt begins.
	started  time.Time
	attempts int

	// cancel ends the open questions and fetches, which asking waits for.
	cancels  []context.CancelCauseFunc
	requests sync.WaitGroup
}

// runTask returns the task's outcome and the fingerprint that it passes on.
func (s *scheduler) runTask(ctx, taskCtx context.Context, dispatch *protocol.Execute) (protocol.Event, string) {
	task := dispatch.Task
	switch verdict, fingerprint := s.cache.Shortcut(taskCtx, dispatch, s.env); verdict.Outcome {
	case protocol.UpToDate:
		return upToDate(task), fingerprint
	case protocol.FromCache:
		return protocol.Event{Type: protocol.EventTaskFromCache, Task: task, Verdict: verdict}, fingerprint
	default:
	}
	dispatch.Hooked, dispatch.Fetch = s.plugins.wanted, s.remote != nil
	t := &taskRun{scheduler: s, task: task}
	t.output.emit = func(output protocol.Output) {
		event := protocol.Event{Type: protocol.EventOutput, Output: output}
		// A warning ahead of the task, such as that it waits for a lock, is ours and is not to be held back.
		if t.attempts == 0 && output.Channel == protocol.ChannelWarn {
			t.toListener(event)
		} else {
			t.emitUnhooked(event)
		}
	}
	receive := func(from workers.Worker, frame protocol.Frame) error { return t.receive(ctx, taskCtx, from, frame) }
	for {
		result, err := s.execution.Do(taskCtx, dispatch, receive)
		t.endAttempt()
		if err != nil {
			result.Failure = protocol.AsFailure(err)
		}
		// A worker retries by itself, unless the attempt cost it its life.
		if workerGone := err != nil || result.Retire; workerGone && result.Failure != nil && t.attempts > dispatch.Spent && t.attempts <= task.Retries {
			dispatch.Spent = t.attempts
			continue
		}
		if result.Saved {
			s.remote.Upload(task.ID, result.Key)
		}
		return t.outcome(dispatch, result), result.Fingerprint
	}
}

func upToDate(task *protocol.Task) protocol.Event {
	return protocol.Event{Type: protocol.EventTaskUpToDate, Task: task, Verdict: protocol.Verdict{Outcome: protocol.UpToDate}}
}

// emitUnhooked tells the listener of an event that no plugin hears.
func (t *taskRun) emitUnhooked(event protocol.Event) {
	event.Task, event.Worker, event.Machine = t.task, t.worker, t.machine
	t.toListener(event)
}

func (t *taskRun) receive(ctx, taskCtx context.Context, from workers.Worker, frame protocol.Frame) (err error) {
	t.worker, t.machine = from.Number(), from.Machine()
	switch frame.Kind {
	case protocol.KindOutput:
		return t.output.receive(frame)
	case protocol.KindStart:
		var start protocol.Start
		if err = frame.Decode(&start); err == nil {
			t.begin(ctx, from, start)
		}
	case protocol.KindUpToDate, protocol.KindFromCache:
		return frame.Decode(&t.verdict)
	case protocol.KindHeartbeat:
		event := protocol.Event{Type: protocol.EventHeartbeat}
		if err = frame.Decode(&event.Usage); err == nil && t.attempts > 0 {
			t.emitUnhooked(event)
		}
	case protocol.KindProgress:
		event := protocol.Event{Type: protocol.EventProgress}
		if err = frame.Decode(&event.Progress); err == nil {
			t.emitUnhooked(event)
		}
	case protocol.KindCheckpoint:
		t.emitUnhooked(protocol.Event{Type: protocol.EventCheckpoint})
	case protocol.KindInputRequest:
		var request protocol.InputRequest
		if err = frame.Decode(&request); err == nil {
			t.output.flush()
			t.prompt(taskCtx, from, request)
		}
	case protocol.KindFetch:
		var request protocol.Fetch
		if err = frame.Decode(&request); err == nil {
			t.fetch(taskCtx, from, request)
		}
	default:
		return fmt.Errorf("unexpected frame of kind %d", frame.Kind)
	}
	return err
}

// begin notes an attempt. Only the first is an event.
func (t *taskRun) begin(ctx context.Context, from workers.Worker, start protocol.Start) {
	t.endAttempt()
	t.attempts, t.verdict = start.Attempt, start.Verdict
	if t.started.IsZero() {
		// It fails only when ctx has ended, and then the task is being canceled.
		_ = t.Emit(ctx, protocol.Event{Type: protocol.EventTaskStart, Task: t.task, Worker: t.worker, Machine: t.machine, Verdict: start.Verdict})
		t.started = time.Now()
	}
	if t.plugins.wanted {
		from.Send(protocol.KindProceed, nil)
	}
}

func (t *taskRun) endAttempt() {
	t.output.flush()
	for _, cancel := range t.cancels {
		cancel(errAttemptEnded)
	}
	t.cancels = nil
	t.requests.Wait()
}

// prompt answers a question while the task's frames go on being read.
func (t *taskRun) prompt(ctx context.Context, from workers.Worker, request protocol.InputRequest) {
	ctx, cancel := context.WithCancelCause(ctx)
	t.cancels = append(t.cancels, cancel)
	t.requests.Go(func() {
		// A question's time starts when it is its turn to be shown.
		select {
		case t.prompting <- struct{}{}:
			defer func() { <-t.prompting }()
		case <-ctx.Done():
			return
		}
		limit := t.setup.Options.PromptTimeout
		timed, stop := whileAwake(ctx, time.Duration(limit)*time.Millisecond)
		defer stop()
		answer, err := t.prompter(timed, t.task, request.Question)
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
func (t *taskRun) fetch(taskCtx context.Context, from workers.Worker, request protocol.Fetch) {
	ctx, cancel := context.WithCancelCause(taskCtx)
	over := make(chan struct{})
	t.cancels = append(t.cancels, cancel, func(error) { close(over) })
	t.requests.Go(func() {
		path, release := t.remote.Fetch(ctx, request.Key)
		defer release()
		if ctx.Err() == nil {
			from.Send(protocol.KindInputReply, protocol.InputReply{ID: request.ID, Answer: path})
		}
		<-over
	})
}

func (t *taskRun) outcome(dispatch *protocol.Execute, result protocol.Result) protocol.Event {
	if result.Dropped > 0 {
		t.warn(nil, "Task %s: dropped %d bytes of output (output policy %s).", t.task.Label, result.Dropped, t.setup.Options.OutputPolicy)
	}
	event := protocol.Event{Task: t.task, Worker: t.worker, Machine: t.machine, Verdict: t.verdict, Usage: result.Usage, Log: result.Log}
	if !t.started.IsZero() {
		event.Duration = time.Since(t.started)
	}
	switch {
	case result.Canceled && t.started.IsZero():
		return protocol.Event{}
	case result.Canceled:
		event.Type = protocol.EventTaskCanceled
	case result.Failure != nil:
		event.Type, event.Failure, event.Args = protocol.EventTaskFailed, taskFailure(t.task, *result.Failure), dispatch.Args
	case t.verdict.Outcome == protocol.UpToDate:
		event.Type = protocol.EventTaskUpToDate
	case t.verdict.Outcome == protocol.FromCache:
		event.Type = protocol.EventTaskFromCache
	default:
		event.Type = protocol.EventTaskFinish
	}
	return event
}

// taskFailure makes what a task threw into the run's failure.
func taskFailure(task *protocol.Task, failure protocol.Failure) *protocol.Failure {
	failure.Task = task.Label
	if !failure.Deliberate {
		failure.Code, failure.Type, failure.Deliberate = 1, protocol.TaskExecutionError, true
		failure.Message = fmt.Sprintf("Task %s failed: %s", task.Label, failure.Message)
	}
	return &failure
}
