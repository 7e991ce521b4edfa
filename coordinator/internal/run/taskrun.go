package run

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/awake"
	"github.com/nadle-go/nadle/protocol"
)

// errAttemptEnded is the cause with which an attempt's open prompts are canceled.
var errAttemptEnded = errors.New("the attempt has ended")

// taskRun follows one task through as many workers as it takes.
type taskRun struct {
	*scheduler
	task     *protocol.Task
	dispatch *protocol.Execute
	output   lines
	// terminal is set during a dispatch that has one.
	terminal protocol.Terminal
	// dispatched is true after the first dispatch.
	dispatched bool

	worker  int
	machine string
	verdict protocol.Verdict
	// started is zero until the first attempt begins.
	started  time.Time
	attempts int

	// cancels ends the attempt's open prompts and fetches, and requests waits for their goroutines.
	cancels  []context.CancelCauseFunc
	requests sync.WaitGroup
}

// runTask returns the task's outcome and its dependency fingerprint.
func (s *scheduler) runTask(ctx, taskCtx context.Context, dispatch *protocol.Execute) (protocol.Event, string) {
	task := dispatch.Task
	if outcome, runs := s.askCondition(ctx, taskCtx, *dispatch); !runs {
		if dispatch.Verify && outcome.Type == protocol.EventTaskSkipped {
			s.plan.Footprint(task, nil)
		}
		return outcome, s.skippedFingerprint(taskCtx, dispatch)
	}
	if s.plan.Neighbours != nil {
		dispatch.Neighbours = s.plan.Neighbours(task)
	}
	switch verdict, fingerprint := s.cache.FastCheck(taskCtx, dispatch, s.env); verdict.Outcome {
	case protocol.UpToDate:
		return upToDate(task), fingerprint
	case protocol.FromCache:
		call(s.plan.AfterWork, task)
		return protocol.Event{Type: protocol.EventTaskFromCache, Task: task, Verdict: verdict}, fingerprint
	default:
	}
	call(s.plan.BeforeWork, task)
	defer call(s.plan.AfterWork, task)
	dispatch.Hooked, dispatch.Fetch = s.plugins.wanted.Load(), s.remote != nil
	t := s.newTaskRun(dispatch)
	receive := func(from workers.Worker, frame protocol.Frame) error { return t.receive(ctx, taskCtx, from, frame) }
	for {
		result, workerGone, cause := t.do(taskCtx, func(ctx context.Context) (protocol.Result, error) {
			return s.execution.Do(ctx, dispatch, receive)
		})
		if result.Declined {
			return protocol.Event{Type: hasToRun}, ""
		}
		if isRestart(cause) && taskCtx.Err() == nil {
			t.started, t.attempts, dispatch.Spent = time.Time{}, 0, 0
			continue
		}
		// A worker retries by itself. Only if it died or retired does the next attempt need a new dispatch.
		if workerGone && result.Failure != nil && t.attempts > dispatch.Spent && t.attempts <= task.Retries {
			dispatch.Spent = t.attempts
			continue
		}
		if result.Saved && dispatch.Packages.Stale && s.remote != nil {
			s.staleOnce.Do(func() {
				s.warn("The installed packages differ from the lock file, so results such as that of " + task.Label +
					" are not uploaded. Install the packages first.")
			})
		} else if result.Saved {
			s.remote.Upload(task.ID, result.Key)
			s.remote.UploadList(task.ID, result.Key, result.ListKey)
		}
		if dispatch.Verify && result.Failure == nil && !result.Canceled {
			s.plan.Footprint(task, result.Footprint)
		}
		return t.outcome(result), result.Fingerprint
	}
}

func call(hook func(*protocol.Task), task *protocol.Task) {
	if hook != nil {
		hook(task)
	}
}

func (s *scheduler) newTaskRun(dispatch *protocol.Execute) *taskRun {
	t := &taskRun{scheduler: s, task: dispatch.Task, dispatch: dispatch}
	t.output.emit = func(output protocol.Output) {
		event := protocol.Event{Type: protocol.EventOutput, Output: output}
		// A warning before the start, as about a lock, belongs to no task, so reporters show it at once.
		if t.attempts == 0 && output.Channel == protocol.ChannelWarn {
			t.toListener(event)
		} else {
			t.toListener(t.labeled(event))
		}
	}
	return t
}

// do makes one dispatch, which StopTask and RestartTask can cancel. It returns whether the worker is gone, and the
// cause of a cancel. A lost worker is the result's failure.
func (t *taskRun) do(
	ctx context.Context, send func(context.Context) (protocol.Result, error),
) (result protocol.Result, workerGone bool, cause error) {
	t.rereadEnvFiles()
	if t.dispatch.Invalid != "" {
		return protocol.Result{Failure: protocol.AsFailure(errors.New(t.dispatch.Invalid))}, false, nil
	}
	ctx, end := t.controls.add(ctx, t.task.ID)
	reportKill := t.announceWait(ctx)
	defer t.openTerminal(ctx)()
	t.dispatch.Masks = t.knownSecrets()
	result, err := send(ctx)
	t.endAttempt()
	// The worker knows nothing of the secrets that other tasks have announced meanwhile.
	if secrets := t.knownSecrets(); len(secrets) > len(t.dispatch.Masks) && t.attempts > 0 {
		t.cache.MaskLastLog(t.task.ID, secrets)
	}
	if t.detachTerminal(ctx) {
		result.Failure, result.Canceled = nil, true
	}
	reportKill(result.Killed)
	if err != nil {
		result.Failure = protocol.AsFailure(err)
	}
	return result, err != nil || result.Retire, end()
}

// rereadEnvFiles gives a task that starts again its dotenv files as they are now. It also fills in the ports, as for
// API_URL=http://localhost:${API_PORT}.
func (t *taskRun) rereadEnvFiles() {
	d := t.dispatch
	if d.ReadEnvFiles == nil {
		return
	}
	if t.dispatched {
		d.FileEnv, d.Invalid = d.ReadEnvFiles(nil)
	}
	t.dispatched = true
	if ports := slices.Concat(d.Ports, d.Reaches); len(ports) > 0 && d.Invalid == "" {
		d.PortEnv, d.Invalid = d.ReadEnvFiles(ports)
		d.PortEnv = slices.DeleteFunc(d.PortEnv, func(pair string) bool { return slices.Contains(d.FileEnv, pair) })
	}
}

func upToDate(task *protocol.Task) protocol.Event {
	verdict := protocol.Verdict{Outcome: protocol.UpToDate}
	return protocol.Event{Type: protocol.EventTaskUpToDate, Task: task, Verdict: verdict}
}

// labeled returns event with the task, and where it runs.
func (t *taskRun) labeled(event protocol.Event) protocol.Event {
	event.Task, event.Worker, event.Machine = t.task, t.worker, t.machine
	return event
}

func (t *taskRun) receive(ctx, taskCtx context.Context, from workers.Worker, frame protocol.Frame) (err error) {
	t.worker, t.machine = from.Number(), from.Machine()
	switch frame.Kind {
	case protocol.KindOutput:
		defer t.showUnfinishedLine()
		return t.output.receive(frame)
	case protocol.KindStart:
		var start protocol.Start
		if err = frame.Decode(&start); err == nil {
			t.begin(ctx, taskCtx, from, start)
		}
	case protocol.KindUpToDate, protocol.KindFromCache:
		return frame.Decode(&t.verdict)
	case protocol.KindHeartbeat:
		event := protocol.Event{Type: protocol.EventHeartbeat}
		if err = frame.Decode(&event.Usage); err == nil && t.attempts > 0 {
			t.toListener(t.labeled(event))
		}
	case protocol.KindProgress:
		event := protocol.Event{Type: protocol.EventProgress}
		if err = frame.Decode(&event.Progress); err == nil {
			t.toListener(t.labeled(event))
		}
	case protocol.KindCheckpoint:
		t.toListener(t.labeled(protocol.Event{Type: protocol.EventCheckpoint}))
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

// begin records the start of an attempt. Only the first is an event.
func (t *taskRun) begin(ctx, taskCtx context.Context, from workers.Worker, start protocol.Start) {
	t.endAttempt()
	t.detachTerminal(taskCtx)
	t.attempts, t.verdict = start.Attempt, start.Verdict
	if t.started.IsZero() {
		// It fails only when ctx has ended, and then the task is being canceled.
		_ = t.Emit(ctx, t.labeled(protocol.Event{Type: protocol.EventTaskStart, Verdict: start.Verdict}))
		t.started = time.Now()
	}
	t.attachTerminal(from)
	if t.dispatch.Hooked {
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
		timed, stop := context.WithCancel(ctx)
		defer stop()
		go func() {
			new(awake.Clock).Sleep(time.Duration(limit)*time.Millisecond, timed.Done())
			stop()
		}()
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

// fetch answers with the path of a remote artifact. The file is removed when the task starts or ends.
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

func (t *taskRun) outcome(result protocol.Result) protocol.Event {
	if result.Dropped > 0 {
		t.warn(fmt.Sprintf("Task %s: dropped %d bytes of output (output policy %s).",
			t.task.Label, result.Dropped, t.setup.Options.OutputPolicy))
	}
	event := t.labeled(protocol.Event{Verdict: t.verdict, Usage: result.Usage, Log: result.Log, Attempts: t.attempts})
	if !t.started.IsZero() {
		event.Duration = time.Since(t.started)
	}
	switch {
	case result.Canceled && t.started.IsZero():
		return protocol.Event{}
	case result.Canceled:
		event.Type = protocol.EventTaskCanceled
	case result.Failure != nil:
		event.Type, event.Args = protocol.EventTaskFailed, t.dispatch.Args
		event.Failure, event.WorkingDir = taskFailure(t.task, t.withoutSecrets(*result.Failure)), t.dispatch.WorkingDir
		if result.Log != "" {
			event.ReadLog = t.readLog
		}
	case t.verdict.Outcome == protocol.UpToDate:
		event.Type = protocol.EventTaskUpToDate
	case t.verdict.Outcome == protocol.FromCache:
		event.Type = protocol.EventTaskFromCache
	default:
		event.Type = protocol.EventTaskFinish
	}
	return event
}

// readLog returns nil if the log cannot be read.
func (t *taskRun) readLog() []protocol.Output {
	_, output, _ := t.cache.LastLog(t.task.ID)
	return output
}

// taskFailure turns a task's error into the run's failure.
func taskFailure(task *protocol.Task, failure protocol.Failure) *protocol.Failure {
	failure.Task = task.Label
	if !failure.Deliberate {
		failure.Code, failure.Type, failure.Deliberate = 1, protocol.TaskExecutionError, true
		failure.Message = fmt.Sprintf("Task %s failed: %s", task.Label, failure.Message)
	}
	return &failure
}
