package worker

import (
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/sandbox"
	"github.com/nadle-go/nadle/worker/supervise"
)

// policy returns the policy of a dispatch, or with nil that of configs and hooks.
// It is nil where this worker has nothing to confine.
func (s *services) policy(dispatch *protocol.Execute) *policy.Policy {
	p := policy.For(s.Setup.Root, s.Setup.Options, dispatch)
	if p == nil || s.worker.nested {
		return nil
	}
	changes := s.Setup.Env
	if dispatch != nil {
		changes = slices.Concat(changes, dispatch.Task.Env, withTaskPath(nil, dispatch))
	}
	return p.With(s.Setup.Configs, changes)
}

// confine prepares a task's body in a new sandbox.
func (e *execution) confine(ctx context.Context, p *policy.Policy) (body, error) {
	request, dir, err := e.sandboxRequest(p)
	if err != nil {
		return body{}, err
	}
	s, w := e.services, &sandboxWorker{policy: p}
	task, dispatch := *e.Task, *e.Execute
	task.Limits, dispatch.Task = protocol.Limits{}, &task
	var options json.RawMessage
	if err := s.Run(ctx, supervise.Attempt{Loading: true, Limits: s.limits, Body: func(ctx context.Context) (err error) {
		if err = w.start(ctx, s, request, task.Body == protocol.BodyScript); err == nil {
			w.afterStart(s)
			options, err = w.ask(ctx, s, protocol.KindExecute, dispatch)
		}
		return err
	}}); err != nil {
		if !s.Stuck() {
			w.release(s)
		}
		return body{}, w.withHint(err)
	}
	if task.OptionsFunction {
		e.options = options
	}
	var end nestedEnd
	return body{
		host: w.PID(),
		run: func(ctx context.Context) error {
			// Ending the sandbox here keeps its processes from being taken for daemons.
			defer w.end(s)
			value, err := w.ask(ctx, s, protocol.KindProceed, nil)
			_ = json.Unmarshal(value, &end) // A canceled attempt has no value.
			return err
		},
		conclude: func(failure error) error {
			w.end(s)
			e.receiveObserved(end.Seen)
			// A failed attempt keeps its outputs, such as a test report, as it does unconfined.
			err := w.sandbox.Keep(dir)
			if end.Unfinished != "" {
				e.entry.Withhold(fmt.Sprintf("its sandbox ended %.200q, which still had its output open", end.Unfinished))
			}
			for _, path := range w.sandbox.Conflicts() {
				e.entry.Withhold(fmt.Sprintf("%q was edited while it ran. The edit stays, and the task's change is dropped", path))
			}
			if failure == nil {
				return err
			}
			if err != nil {
				s.say(protocol.ChannelWarn, err.Error()+"\n")
			}
			return w.withHint(failure)
		},
		release: func() { w.release(s) },
	}, nil
}

// sandboxRequest returns the task's outputs and its real working directory, if the policy accepts them.
func (e *execution) sandboxRequest(p *policy.Policy) (request sandbox.Request, dir string, err error) {
	if dir = p.Real(e.WorkingDir); !policy.WithinAny(slices.Concat([]string{p.Root}, p.Read, p.Write), dir) {
		failure := policy.Refusef("Its working directory %s is outside the project, so the sandbox refuses it.", dir)
		failure.Hint = "Allow it with " + p.Spell("read") + "."
		return request, dir, failure
	}
	request.Serves, request.Reaches, request.Observed = e.Ports, e.Reaches, e.Observed()
	if request.Outputs, err = fileset.Declared(dir, keptOutputs(p.Root, e.Task.Outputs)); err != nil {
		return request, dir, err
	}
	for _, output := range e.Task.Outputs {
		for _, pattern := range output.Patterns {
			if output.Type == protocol.DeclareFiles {
				request.Files = append(request.Files, filepath.Join(dir, pattern))
			}
		}
	}
	return request, dir, p.CheckOutputs(request.Outputs.Bases())
}

// loadConfined bundles and evaluates the configs in a sandbox.
func loadConfined(ctx context.Context, s *services, load *protocol.Load) (json.RawMessage, error) {
	w := &sandboxWorker{policy: s.policy(nil)}
	var value json.RawMessage
	err := s.Run(ctx, supervise.Attempt{Loading: true, Body: func(ctx context.Context) (err error) {
		if err = w.start(ctx, s, sandbox.Request{}, false); err == nil {
			w.afterStart(s)
			value, err = w.ask(ctx, s, protocol.KindLoad, load)
		}
		return err
	}})
	if s.Stuck() {
		return nil, err
	}
	defer w.release(s)
	if err != nil {
		return nil, w.withHint(err)
	}
	var loaded protocol.Loaded
	if err := json.Unmarshal(value, &loaded); err != nil {
		return nil, err
	}
	// The coordinator will open these files and store the record, so neither is taken on trust.
	forbidden := func(path string) bool { return !filepath.IsAbs(path) || !w.policy.Reads(path) }
	for id, sources := range loaded.Sources {
		loaded.Sources[id] = slices.DeleteFunc(sources, forbidden)
		*w.policy = *w.policy.With(loaded.Sources[id], nil)
	}
	loaded.Record = nil
	w.keepOrWarn(s)
	return json.Marshal(loaded)
}

// keepOrWarn ends the sandbox of configs or hooks. They declare no outputs, so a dropped change is only a warning.
func (w *sandboxWorker) keepOrWarn(s *services) {
	w.end(s)
	if err := w.sandbox.Keep(w.policy.Root); err != nil {
		s.say(protocol.ChannelWarn, err.Error()+"\n")
	}
	for _, path := range w.sandbox.Conflicts() {
		s.say(protocol.ChannelWarn, fmt.Sprintf("%q was edited meanwhile, so the sandbox's change to it is dropped.\n", path))
	}
}

// notifyConfined keeps one sandbox for all of a run's hooks.
func notifyConfined(ctx context.Context, s *services, message *protocol.Notify) (value json.RawMessage, thrown error) {
	sandboxes := &s.worker.sandboxes
	attempt := supervise.Attempt{Loading: true}
	first := message.Hook == protocol.HookInitialize
	switch {
	case first && sandboxes.hooks != nil:
		sandboxes.hooks.release(s)
		fallthrough
	case first:
		sandboxes.hooks = &sandboxWorker{policy: s.policy(nil)}
	case sandboxes.hooks == nil:
		return nil, &protocol.Failure{Code: 1, Type: HostLost, Message: "Their sandbox has ended."}
	default:
		attempt.Host = sandboxes.hooks.PID()
	}
	w := sandboxes.hooks
	attempt.Body = func(ctx context.Context) error {
		if first {
			if err := w.start(ctx, s, sandbox.Request{}, true); err != nil {
				return err
			}
		}
		// A hook's error must not fail the attempt, which would end the sandbox.
		value, thrown = w.ask(ctx, s, protocol.KindNotify, message)
		return nil
	}
	err := s.Run(ctx, attempt)
	last := message.Hook == protocol.HookExecutionFinish || message.Hook == protocol.HookExecutionFailed
	if !s.Stuck() && (last || err != nil) {
		if err == nil {
			w.keepOrWarn(s)
		}
		w.release(s)
		sandboxes.hooks = nil
	}
	if err != nil {
		return nil, err
	}
	return value, w.withHint(thrown)
}
