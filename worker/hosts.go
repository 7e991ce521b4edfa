package worker

import (
	"bytes"
	"context"
	"encoding/json"
	"os"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script"
	"github.com/nadle-go/nadle/worker/supervise"
)

// HostLost is the Type of a hook's Failure if the plugins' host has ended, and their state with it.
const HostLost = "HostLostError"

// hosts holds the Node host that a worker reuses.
type hosts struct{ shared *host }

type host struct {
	*script.Host
	bundle json.RawMessage
	// load is set for a host that starts before there is a bundle.
	load *protocol.Load
	// complete is true once it has evaluated every config.
	complete bool
}

func (h *host) makeBundle() (json.RawMessage, error) {
	if h.load != nil {
		return script.Bundle(*h.load)
	}
	return h.bundle, nil
}

// loading runs use, which evaluates configs, on a host that it starts if need be.
// The host is retired if that fails.
func loading(ctx context.Context, s *services, h *host, use func(ctx context.Context) error) error {
	attempt := supervise.Attempt{Loading: true, Limits: s.limits, Body: func(ctx context.Context) (err error) {
		if h.Host == nil {
			if h.Host, err = script.StartWith(ctx, s, "", os.Environ(), h.makeBundle); err != nil {
				return err
			}
		}
		return use(ctx)
	}}
	if h.Host != nil {
		attempt.Host = h.PID()
	}
	err := s.Run(ctx, attempt)
	if err != nil && !s.Stuck() && h.Host != nil {
		s.Retire(h.PID())
	}
	return err
}

// take returns the shared host if it serves bundle, or else one that is not yet started.
func (hs *hosts) take(s *services, bundle json.RawMessage) *host {
	h := hs.shared
	hs.shared = nil
	if h != nil && bytes.Equal(h.bundle, bundle) && h.Reusable() {
		// bytes.Equal is then instant next time, since both are one slice.
		h.bundle = bundle
		return h
	}
	if h != nil {
		s.Retire(h.PID())
	}
	return &host{bundle: bundle}
}

func (hs *hosts) put(s *services, h *host, reuse bool) {
	if reuse && h.Reusable() && !s.Oversized(h.PID()) {
		hs.shared = h
	} else {
		s.Retire(h.PID())
	}
}

// load evaluates all configs in a new host, which then goes on to run tasks.
func (hs *hosts) load(ctx context.Context, s *services, load *protocol.Load) (json.RawMessage, error) {
	h := hs.take(s, nil)
	h.load = load
	var loaded *protocol.Loaded
	if err := loading(ctx, s, h, func(ctx context.Context) (err error) {
		loaded, err = h.Load(ctx, s)
		return err
	}); err != nil {
		return nil, err
	}
	h.bundle, h.complete = loaded.Bundle, true
	hs.put(s, h, true)
	return json.Marshal(loaded)
}

// notify calls hooks, all in one host even if they leave it dirty. After the hooks that start the run, it returns their
// changes to the environment.
func (hs *hosts) notify(ctx context.Context, s *services, message *protocol.Notify) (json.RawMessage, error) {
	if message.Hook == protocol.HookInitialize {
		h := hs.take(s, s.Bundle)
		if err := loading(ctx, s, h, func(ctx context.Context) error { return h.Require(ctx, muted{s}, nil) }); err != nil {
			return nil, err
		}
		hs.shared = h
	}
	h := hs.shared
	if h == nil {
		return nil, &protocol.Failure{Code: 1, Type: HostLost, Message: "Their worker was replaced."}
	}
	// A hook's error must not fail the attempt, which would kill what other hooks started.
	var thrown error
	var changes json.RawMessage
	if err := s.Run(ctx, supervise.Attempt{Host: h.PID(), Loading: true, Body: func(ctx context.Context) error {
		if thrown = h.Notify(ctx, s, *message); thrown == nil && message.Hook == protocol.HookExecutionStart {
			var env []string
			if env, thrown = h.Env(ctx, s); thrown == nil {
				changes, thrown = json.Marshal(env)
			}
		}
		return nil
	}}); err != nil {
		return nil, err
	}
	if thrown != nil && !h.Reusable() {
		lost := *protocol.AsFailure(thrown)
		lost.Type = HostLost
		return nil, &lost
	}
	return changes, thrown
}

// prepare readies a host for one attempt at a task, and calls its options function.
func (hs *hosts) prepare(ctx context.Context, e *execution) (body, error) {
	task := e.Task
	h := &host{bundle: e.Bundle}
	if !e.fresh() {
		h = hs.take(e.services, e.Bundle)
	}
	call := script.Call{Task: task, WorkingDir: e.WorkingDir, Args: e.Args, Env: e.bodyEnv(), Columns: e.Setup.Columns}
	call.Ask, call.Timed = e.Ask, e.Timeout > 0
	evaluated := h.complete || h.Host != nil && h.Has(task)
	if !evaluated || task.OptionsFunction {
		if err := loading(ctx, e.services, h, func(ctx context.Context) error {
			err := h.Require(ctx, muted{e.services}, task)
			if err == nil && task.OptionsFunction {
				e.options, err = h.Options(ctx, e.services, call)
			}
			return err
		}); err != nil {
			return body{}, err
		}
	}
	return body{
		host:    h.PID(),
		run:     func(ctx context.Context) error { return h.Run(ctx, e.services, call) },
		release: func() { hs.put(e.services, h, !e.fresh()) },
	}, nil
}
