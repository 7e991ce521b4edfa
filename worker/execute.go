package worker

import (
	"context"
	"encoding/json"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/builtin"
	"github.com/nadle-go/nadle/worker/process"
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

// execution is one dispatch.
type execution struct {
	*services
	*protocol.Execute
	// env is the whole environment of the task's body.
	env []string
	// options are those in the cache key.
	options json.RawMessage
	// ready is a body that was prepared before its attempt.
	ready *body
}

func execute(ctx context.Context, s *services, dispatch *protocol.Execute) (result protocol.Result, err error) {
	s.dir = dispatch.WorkspaceDir
	e := &execution{services: s, Execute: dispatch, env: process.Environment(s.worker.env, dispatch.Task.Env), options: dispatch.Task.Options}
	if dispatch.Task.OptionsFunction {
		// The key needs the options, so even a cache hit needs a host.
		ready, err := e.prepare(ctx)
		if err != nil {
			return result, err
		}
		e.ready = &ready
		defer func() {
			if e.ready != nil {
				ready.release()
			}
		}()
	}

	entry, err := s.worker.cache.Check(ctx, dispatch, e.options, e.env, s.say)
	if err != nil {
		return result, err
	}
	defer entry.Close()
	var failure error
	switch entry.Verdict.Outcome {
	case protocol.UpToDate:
		s.Send(protocol.KindUpToDate, entry.Verdict)
	case protocol.FromCache:
		s.Send(protocol.KindFromCache, entry.Verdict)
	default:
		s.entry = entry
		s.Flush()
		s.Record(entry.Print)
		failure = e.attempts(ctx)
		if err := s.Drain(); err != nil {
			return result, err
		}
		s.Record(nil)
	}
	result.Fingerprint, result.Log, err = entry.Finish(ctx, failure == nil)
	if failure != nil {
		return result, failure
	}
	return result, err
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
