package worker

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/sandbox"
	"github.com/nadle-go/nadle/worker/supervise"
)

// sandboxWorker is a nested worker in a sandbox. Nothing that it sends is trusted.
type sandboxWorker struct {
	*supervise.Nested
	sandbox *sandbox.Sandbox
	policy  *policy.Policy
	ended   bool
}

// sandboxes holds a worker's open sandboxes, so that their files are removed even after SIGTERM.
type sandboxes struct {
	mu     sync.Mutex
	open   map[*sandbox.Sandbox]bool
	warned bool
	// hooks is the sandbox that all plugin hooks share.
	hooks *sandboxWorker
	// prestarted is nil unless the next sandbox's process is starting. used is true after the first sandbox.
	prestarted chan prestarted
	used       bool
}

func (all *sandboxes) add(s *sandbox.Sandbox) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.open[s] = true
}

// close closes a sandbox, or with nil all of them.
func (all *sandboxes) close(which *sandbox.Sandbox) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for s := range all.open {
		if which == nil || s == which {
			s.Close()
			delete(all.open, s)
		}
	}
}

// start starts the sandbox and its worker, inside an attempt. The caller must release it, even after an error.
func (w *sandboxWorker) start(ctx context.Context, s *services, request sandbox.Request, script bool) error {
	request.Policy = w.policy
	w.Nested, request.Spare = s.worker.sandboxes.takePrestarted(s, w.policy.Network)
	if request.Spare != nil {
		// A start takes longer than a short task, so begin the next one now.
		s.worker.sandboxes.prestart(s, w.policy)
	}
	request.Launch = launch(s, func(nested *supervise.Nested) {
		if w.Nested != nil {
			// It could not confine itself, and has run nothing.
			s.Retire(w.PID())
		}
		w.Nested = nested
		w.UseAsHost(s.Job)
	})
	var err error
	if w.sandbox, err = sandbox.Start(ctx, request); err != nil {
		return err
	}
	s.worker.sandboxes.add(w.sandbox)
	w.Connect(w.sandbox.Line, w.sandbox.Stored)

	// The outer worker applies the output policy.
	setup := protocol.Setup{Root: s.Setup.Root, Columns: s.Setup.Columns, Color: s.Setup.Color, Env: s.Setup.Env}
	setup.Options.Supervision, setup.Options.Reporter = s.Setup.Options.Supervision, s.Setup.Options.Reporter
	setup.Options.OutputPolicy, setup.Options.OutputBuffer = protocol.OutputBlock, 1
	if !w.policy.Strict {
		// These configs ran unconfined, and may have read secrets into the environment.
		setup.Env = w.policy.Filter(setup.Env)
	}
	if err = w.Send(protocol.KindSetup, setup); err == nil && script {
		err = w.Write(protocol.KindBundle, s.Bundle)
	}
	return err
}

// afterStart warns once of a weaker sandbox, and prestarts the next one if it is likely to be needed.
func (w *sandboxWorker) afterStart(s *services) {
	all := &s.worker.sandboxes
	if warning := w.sandbox.Warning(); warning != "" && !all.warned {
		all.warned = true
		s.say(protocol.ChannelWarn, warning+"\n")
	}
	if (all.used || w.policy.Strict) && w.sandbox.Weaker == "" {
		all.prestart(s, w.policy)
	}
	all.used = true
}

// ask sends a frame, and relays the nested worker's frames until its result arrives.
func (w *sandboxWorker) ask(ctx context.Context, s *services, kind protocol.Kind,
	message any) (json.RawMessage, error) {
	_ = w.Send(kind, message) // If it is dead, Follow says how it died.
	var result protocol.Result
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	err := w.Follow(ctx, s.Job, func(frame protocol.Frame) (bool, error) {
		if frame.Kind == protocol.KindResult || frame.Kind == protocol.KindStart {
			return true, frame.Decode(&result)
		}
		return false, w.relay(ctx, s, frame)
	})
	switch {
	case err != nil:
		return nil, err
	case result.Canceled:
		return nil, context.Canceled
	case result.Failure != nil:
		return result.Value, result.Failure
	}
	return result.Value, nil
}

func (w *sandboxWorker) relay(ctx context.Context, s *services, frame protocol.Frame) (err error) {
	switch frame.Kind {
	case protocol.KindReady, protocol.KindHeartbeat:
	case protocol.KindServiceReady:
		s.Send(frame.Kind, struct{}{})
	case protocol.KindOutput:
		var output protocol.Output
		if output, err = frame.Output(); err == nil {
			s.Print(output.Channel, output.Data)
		}
	case protocol.KindProgress:
		var progress protocol.Progress
		if err = frame.Decode(&progress); err == nil {
			s.Progress(progress)
		}
	case protocol.KindInputRequest:
		var request protocol.InputRequest
		if err = frame.Decode(&request); err == nil {
			go func() {
				answer, err := s.Prompt(ctx, request.Question)
				w.reply(request.ID, answer, err)
			}()
		}
	case protocol.KindCheckpoint:
		var request checkpointRequest
		if err = frame.Decode(&request); err == nil {
			state, err := request.serve(s)
			w.reply(request.ID, string(state), err)
		}
	default:
		err = fmt.Errorf("Its sandbox sent an unexpected frame of kind %d.", frame.Kind)
	}
	return err
}

func (w *sandboxWorker) reply(id int, answer string, err error) {
	reply := protocol.InputReply{ID: id, Answer: answer}
	if err != nil {
		reply.Error = err.Error()
	}
	_ = w.Send(protocol.KindInputReply, reply) // If it is dead, nobody waits.
}

// end kills all that runs in the sandbox.
func (w *sandboxWorker) end(s *services) {
	if w.Nested != nil && !w.ended {
		w.ended = true
		w.End(s.Job)
	}
}

// release ends the sandbox, and discards what was not kept.
func (w *sandboxWorker) release(s *services) {
	w.end(s)
	if w.sandbox != nil {
		s.worker.sandboxes.close(w.sandbox)
	}
}

// withHint adds a hint that the sandbox may have caused the failure.
func (w *sandboxWorker) withHint(err error) error {
	if err == nil {
		return nil
	}
	failure := *protocol.AsFailure(err)
	if failure.Type == policy.Refusal || failure.Type == supervise.LimitError {
		return err
	}
	how := "sandbox: { read, write, network, env }"
	if w.policy.Strict {
		how = "--allow-read, --allow-write, --allow-net and --allow-env"
	}
	hint := "\nThis ran in the sandbox, which may be why it failed. See " + how + "."
	failure.Hint = strings.TrimSpace(failure.Hint + hint)
	return &failure
}
