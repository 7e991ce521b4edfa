package worker

import (
	"cmp"
	"context"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/supervise"
)

// falsyAnswer is the Type of the error with which the host says that an onlyIf function does not hold.
const falsyAnswer = "FalsyCondition"

// askCondition makes one attempt at a dispatch whose body is a task's onlyIf.
func (e *execution) askCondition(ctx context.Context) (result protocol.Result, err error) {
	e.asking = true
	body, err := e.prepare(ctx)
	if err != nil {
		return result, err
	}
	timeout := cmp.Or(e.Task.Timeout, e.Timeout)
	err = e.Run(ctx, supervise.Attempt{Timeout: timeout, Limits: e.limits, Host: body.host, Body: body.run})
	if !e.Stuck() {
		// Without conclude, a sandbox keeps nothing that the condition wrote.
		body.release()
	}
	if err == nil || ctx.Err() != nil {
		return result, err
	}
	failure := *protocol.AsFailure(err)
	if failure.Type == falsyAnswer || e.Task.OnlyIf.Line != "" && isAnswer(failure.ExitCode) {
		return protocol.Result{Skipped: true}, nil
	}
	if !failure.Deliberate {
		failure.Message = "Its onlyIf gave no answer: " + failure.Message
	}
	return result, &failure
}

// isAnswer reports whether a shell's exit code means "no". With 126 and 127 the command could not be run, and the 64
// codes after 128 stand for signals.
func isAnswer(code int) bool { return code > 0 && code < 126 || code == 128 || code > 128+64 }
