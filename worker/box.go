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

// box is a sandbox with a nested worker in it, seen from outside. Nothing that
// comes from it is trusted.
type box struct {
	*supervise.Nested
	sandbox *sandbox.Sandbox
	policy  *policy.Policy
	ended   bool
}

// boxes holds a worker's open sandboxes, so that their files go even if it is terminated.
type boxes struct {
	mu     sync.Mutex
	open   map[*sandbox.Sandbox]bool
	warned bool
	// hooks is the one in which the plugins' hooks share their variables.
	hooks *box
	// spare delivers the process that is started ahead, if one is. used is true after the first sandbox.
	spare chan spare
	used  bool
}

func (bs *boxes) add(s *sandbox.Sandbox) {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	if bs.open == nil {
		bs.open = map[*sandbox.Sandbox]bool{}
	}
	bs.open[s] = true
}

// close closes a sandbox, or with nil all of them.
func (bs *boxes) close(which *sandbox.Sandbox) {
	bs.mu.Lock()
	defer bs.mu.Unlock()
	for s := range bs.open {
		if which == nil || s == which {
			s.Close()
			delete(bs.open, s)
		}
	}
}

// start starts the sandbox and its worker, inside an attempt. The caller must release it, even after an error.
func (b *box) start(ctx context.Context, s *services, request sandbox.Request, script bool) error {
	request.Policy = b.policy
	b.Nested, request.Spare = s.worker.boxes.takeSpare(s, b.policy.Network)
	if request.Spare != nil {
		// A start takes longer than a short task, so the next one cannot begin too soon.
		s.worker.boxes.startSpare(s, b.policy)
	}
	request.Launch = launch(s, func(nested *supervise.Nested) {
		if b.Nested != nil {
			// It could not confine itself, and has run nothing.
			s.Retire(b.PID())
		}
		b.Nested = nested
		b.Employ(s.Job)
	})
	var err error
	if b.sandbox, err = sandbox.Start(ctx, request); err != nil {
		return err
	}
	s.worker.boxes.add(b.sandbox)
	b.Connect(b.sandbox.Line, b.sandbox.Stored)

	// Our own pump applies the output policy.
	setup := protocol.Setup{Root: s.Setup.Root, Columns: s.Setup.Columns, Env: s.Setup.Env}
	setup.Options.Supervision = s.Setup.Options.Supervision
	setup.Options.OutputPolicy, setup.Options.OutputBuffer = protocol.OutputBlock, 1
	if !b.policy.Strict {
		// These configs ran unconfined, and may have read secrets into the environment.
		setup.Env = b.policy.Filter(setup.Env)
	}
	if err = b.Send(protocol.KindSetup, setup); err == nil && script {
		err = b.Write(protocol.KindBundle, s.Bundle)
	}
	return err
}

// warn says once for each worker what is weaker about its sandboxes.
func (b *box) warn(s *services) {
	if warning := b.sandbox.Warning(); warning != "" && !s.worker.boxes.warned {
		s.worker.boxes.warned = true
		s.say(protocol.ChannelWarn, warning+"\n")
	}
}

// ask sends a frame, and serves the nested worker until it has a value or a failure.
func (b *box) ask(ctx context.Context, s *services, kind protocol.Kind, message any) (json.RawMessage, error) {
	_ = b.Send(kind, message) // If it is dead, Follow says how it died.
	var result protocol.Result
	ctx, withdraw := context.WithCancel(ctx)
	defer withdraw()
	err := b.Follow(ctx, s.Job, func(frame protocol.Frame) (bool, error) {
		if frame.Kind == protocol.KindResult || frame.Kind == protocol.KindStart {
			return true, frame.Decode(&result)
		}
		return false, b.relay(ctx, s, frame)
	})
	switch {
	case err != nil:
		return nil, err
	case result.Canceled:
		return nil, context.Canceled
	case result.Failure != nil:
		return nil, result.Failure
	}
	return result.Value, nil
}

func (b *box) relay(ctx context.Context, s *services, frame protocol.Frame) (err error) {
	switch frame.Kind {
	case protocol.KindReady, protocol.KindHeartbeat:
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
				b.reply(request.ID, answer, err)
			}()
		}
	case protocol.KindCheckpoint:
		var request checkpointRequest
		if err = frame.Decode(&request); err == nil {
			state, err := request.serve(s)
			b.reply(request.ID, string(state), err)
		}
	default:
		err = fmt.Errorf("Its sandbox sent an unexpected frame of kind %d.", frame.Kind)
	}
	return err
}

func (b *box) reply(id int, answer string, err error) {
	reply := protocol.InputReply{ID: id, Answer: answer}
	if err != nil {
		reply.Error = err.Error()
	}
	_ = b.Send(protocol.KindInputReply, reply) // If it is dead, nobody waits.
}

// end kills all that runs in the sandbox.
func (b *box) end(s *services) {
	if b.Nested != nil && !b.ended {
		b.ended = true
		b.End(s.Job)
	}
}

// release ends the sandbox, and discards what was not kept.
func (b *box) release(s *services) {
	b.end(s)
	if b.sandbox != nil {
		s.worker.boxes.close(b.sandbox)
	}
}

// suspect adds to a failure inside the sandbox that the sandbox may be why.
func (b *box) suspect(err error) error {
	if err == nil {
		return nil
	}
	failure := *protocol.AsFailure(err)
	if failure.Type == policy.Refusal || failure.Type == supervise.LimitError {
		return err
	}
	how := "sandbox: { read, write, network, env }"
	if b.policy.Strict {
		how = "--allow-read, --allow-write, --allow-net and --allow-env"
	}
	failure.Hint = strings.TrimSpace(failure.Hint + "\nThis ran in the sandbox, which may be why it failed. See " + how + ".")
	return &failure
}
