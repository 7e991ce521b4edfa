package pool

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/gohost"
	"github.com/nadle-go/nadle/worker/supervise"
)

// Result is how a call ended.
type Result struct {
	// Value is the function's result as JSON, if Err is nil.
	Value json.RawMessage
	// Err is a *FunctionError, a *CrashError, ErrTimeout, the cause of the context
	// that canceled the call, or why no worker could run it.
	Err error
	// Stdout and Stderr are what the function and its child processes wrote.
	Stdout, Stderr []byte
	// Dropped counts the bytes beyond Options.MaxOutput.
	Dropped int64
	// Worker counts from 1. It is 0 for a call that never ran.
	Worker int
}

// Decode returns Err, or else unmarshals Value into target.
func (r Result) Decode(target any) error {
	if r.Err != nil {
		return r.Err
	}
	return json.Unmarshal(r.Value, target)
}

// FunctionError is an error that a function returned.
type FunctionError struct {
	Message string
}

func (e *FunctionError) Error() string { return e.Message }

// CrashError says that a function panicked, or that its process or its worker
// ended before it returned.
type CrashError struct {
	Cause string
	// Stack is set for a panic in the function's own goroutine.
	Stack string
}

func (e *CrashError) Error() string { return e.Cause }

// Call is a submitted call.
type Call struct {
	ctx     context.Context // It waits in the queue with its call.
	request request
	// claim reports true once, unless ctx has already given the call its result.
	claim  func() bool
	done   chan struct{}
	result Result
}

func (c *Call) finish(result Result) {
	c.result = result
	close(c.done)
}

// Done is closed when the call has its result.
func (c *Call) Done() <-chan struct{} { return c.done }

// Wait returns the call's result.
func (c *Call) Wait() Result {
	<-c.done
	return c.result
}

func (p *Pool) run(call *Call) (result Result) {
	if p.abandoned.Err() != nil {
		return Result{Err: context.Cause(p.abandoned)}
	}
	ctx, cancel := context.WithCancelCause(call.ctx)
	defer cancel(nil)
	defer context.AfterFunc(p.abandoned, func() { cancel(context.Cause(p.abandoned)) })()

	ended, err := p.workers.Do(ctx, workers.Job{
		Kind: protocol.KindExecute, Message: call.request,
		Receive: func(from workers.Worker, frame protocol.Frame) error {
			result.Worker = from.Number()
			if frame.Kind != protocol.KindOutput {
				return nil
			}
			output, err := frame.Output()
			result.keep(output, p.options.MaxOutput)
			return err
		},
	})
	switch lost, isLost := errors.AsType[*workers.LostError](err); {
	case isLost:
		result.Err = &CrashError{Cause: lost.Error()}
	case err != nil:
		result.Err = err
	case ended.Canceled:
		result.Err = context.Cause(ctx)
	case ended.Failure == nil:
		result.Value = ended.Value
	case ended.Failure.Type == gohost.Crash:
		result.Err = &CrashError{Cause: ended.Failure.Message, Stack: ended.Failure.Stack}
	case ended.Failure.Type == supervise.TimeoutError:
		result.Err = ErrTimeout
	default:
		result.Err = &FunctionError{Message: ended.Failure.Message}
	}
	return result
}

func (r *Result) keep(output protocol.Output, limit int) {
	stream := &r.Stdout
	if output.Channel.OnStderr() {
		stream = &r.Stderr
	}
	kept := min(len(output.Data), limit-len(*stream))
	*stream = append(*stream, output.Data[:kept]...)
	r.Dropped += int64(len(output.Data) - kept)
}
