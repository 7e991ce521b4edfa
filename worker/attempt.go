package worker

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/builtin"
	"github.com/nadle-go/nadle/worker/supervise"
)

// body is a task's code, ready for one attempt.
type body struct {
	// host is the process id of the resident that it runs in, if any.
	host int
	run  func(ctx context.Context) error
	// release keeps or retires that resident afterwards.
	release func()
}

// attempts runs the body until it succeeds or its retries are spent.
func (e *execution) attempts(ctx context.Context) error {
	for attempt := e.Spent + 1; ; attempt++ {
		err := e.attempt(ctx, attempt)
		if err == nil || ctx.Err() != nil || e.Stuck() || attempt > e.Task.Retries {
			return err
		}
		tasks.Logf(e, protocol.ChannelInfo, "Attempt %d of task %s failed, so it is tried again: %v", attempt, e.Task.Label, err)
	}
}

func (e *execution) attempt(ctx context.Context, attempt int) error {
	e.Send(protocol.KindStart, protocol.Start{Attempt: attempt, Verdict: e.entry.Verdict})
	if err := e.AwaitProceed(ctx); err != nil {
		return err
	}
	body, err := e.prepare(ctx)
	if err != nil {
		return err
	}
	err = e.Run(ctx, supervise.Attempt{Timeout: e.Task.Timeout, Host: body.host, Body: body.run})
	if !e.Stuck() {
		body.release()
	}
	return err
}

// prepare does what an attempt needs first, and what its timeout does not count.
func (e *execution) prepare(ctx context.Context) (body, error) {
	if ready := e.ready; ready != nil {
		e.ready = nil
		return *ready, nil
	}
	invocation := tasks.Invocation{
		Type: e.Task.Type, Plugin: e.Task.Plugin, Options: e.Task.Options, WorkingDir: e.WorkingDir, Env: e.env, Args: e.Args,
	}
	switch {
	case e.Task.Body == protocol.BodyScript:
		return e.worker.hosts.prepare(ctx, e)
	case e.Task.Body == protocol.BodyNone:
		return body{run: func(context.Context) error { return nil }, release: func() {}}, nil
	case e.Task.Plugin != "":
		return e.worker.plugins.prepare(ctx, e.services, invocation, e.Task.Fresh)
	default:
		return body{run: func(ctx context.Context) error { return builtin.Run(ctx, e, invocation) }, release: func() {}}, nil
	}
}
