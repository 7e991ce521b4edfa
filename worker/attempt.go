package worker

import (
	"cmp"
	"context"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/worker/supervise"
)

// body is a task's code, ready for one attempt.
type body struct {
	// host is the id of the host process that runs it, if any.
	host int
	run  func(ctx context.Context) error
	// conclude, if set, may replace the attempt's error.
	conclude func(error) error
	// release keeps or retires the host afterwards.
	release func()
}

// attempts runs the body until it succeeds or its retries are spent.
func (e *execution) attempts(ctx context.Context) error {
	for attempt := e.Spent + 1; ; attempt++ {
		err := e.attempt(ctx, attempt)
		if err == nil || ctx.Err() != nil || e.Stuck() || attempt > e.Task.Retries {
			return err
		}
		tasks.Logf(e, protocol.ChannelInfo, "Attempt %d of task %s failed, so it is tried again: %v",
			attempt, e.Task.Label, err)
	}
}

func (e *execution) attempt(ctx context.Context, attempt int) error {
	e.Send(protocol.KindStart, protocol.Start{Attempt: attempt, Verdict: e.entry.Verdict})
	if e.Hooked {
		if err := e.AwaitProceed(ctx); err != nil {
			return err
		}
	}
	body, err := e.prepare(ctx)
	if err != nil {
		return err
	}
	body.run = e.announcing(body.run)
	timeout := cmp.Or(e.Task.Timeout, e.Timeout)
	err = e.Run(ctx, supervise.Attempt{Timeout: timeout, Limits: e.limits, Host: body.host, Body: body.run})
	if e.Stuck() {
		return err
	}
	defer body.release()
	if names := e.Unfinished(); names != "" {
		e.entry.Withhold("it left " + names + " running with its output still open")
	}
	if body.conclude != nil {
		return body.conclude(err)
	}
	return err
}

// prepare starts the host or sandbox that an attempt needs. The timeout does not count this.
func (e *execution) prepare(ctx context.Context) (body, error) {
	if ready := e.ready; ready != nil {
		e.ready = nil
		return *ready, nil
	}
	unset := func(limits protocol.Limits) bool { return limits == protocol.Limits{} }
	e.limits = slices.DeleteFunc([]protocol.Limits{e.Task.Limits, e.Setup.Options.Limits}, unset)
	if len(e.limits) > 0 {
		// A plugin that is already running would not count as the task's.
		e.worker.plugins.retireAll(e.services)
	}
	if p := e.policy(e.Execute); p != nil && e.Task.Body != protocol.BodyNone {
		return e.confine(ctx, p)
	}
	invocation := tasks.Invocation{
		Type: e.Task.Type, Plugin: e.Task.Plugin, Options: e.Task.Options, WorkingDir: e.WorkingDir,
		Env: e.bodyEnv(), Args: e.Args,
	}
	switch {
	case e.Task.Body == protocol.BodyScript:
		return e.worker.hosts.prepare(ctx, e)
	case e.Task.Body == protocol.BodyNone:
		return body{run: func(context.Context) error { return nil }, release: func() {}}, nil
	case e.Task.Plugin != "":
		return e.worker.plugins.prepare(ctx, e.services, invocation, e.fresh())
	default:
		return body{run: func(ctx context.Context) error { return e.runBuiltin(ctx, e, invocation) }, release: func() {}}, nil
	}
}

// fresh reports whether each attempt needs a new host, as under a resource limit or an observer, or at a terminal.
func (e *execution) fresh() bool {
	return e.Task.Fresh || len(e.limits) > 0 || e.observer.Load() != nil || e.HasTerminal()
}
