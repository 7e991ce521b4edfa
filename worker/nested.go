package worker

import (
	"context"
	"encoding/json"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
	"github.com/nadle-go/nadle/worker/supervise"
)

// executeNested makes one attempt inside a sandbox. Once the body is ready, it sends the task's options in a start
// frame and waits for a proceed frame. The outer worker handles the cache, timeout, limits and retries.
func executeNested(ctx context.Context, s *services, dispatch *protocol.Execute) (protocol.Result, error) {
	s.dir = dispatch.WorkspaceDir
	e := &execution{services: s, Execute: dispatch, env: process.Environment(s.worker.env, dispatch.Task.Env)}
	if err := e.begin(); err != nil {
		return protocol.Result{}, err
	}
	seen, err := e.observeNested(ctx, func() error {
		body, err := e.prepare(ctx)
		if err == nil {
			s.Send(protocol.KindStart, protocol.Result{Value: e.options})
			err = s.AwaitProceed(ctx)
		}
		if err == nil {
			err = s.Run(ctx, supervise.Attempt{Host: body.host, Body: e.announcing(body.run)})
			if e.Observed() && !s.Stuck() {
				body.release()
			}
		}
		return err
	})
	value, _ := json.Marshal(nestedEnd{s.Unfinished(), seen}) // Any such value can be encoded.
	return protocol.Result{Value: value}, err
}

// nestedEnd is the value of a nested worker's last result.
type nestedEnd struct {
	// Unfinished names the processes that still hold the task's output.
	Unfinished string `json:"unfinished,omitempty"`
	// Seen is an observe.Result, as gob encodes it.
	Seen []byte `json:"seen,omitempty"`
}

// checkpointRequest is a nested worker's checkpoint frame. A nil State asks for the saved one.
type checkpointRequest struct {
	ID    int             `json:"id"`
	State json.RawMessage `json:"state,omitempty"`
}

func (s *services) askForCheckpoint(state json.RawMessage) (json.RawMessage, error) {
	// A task may save as it is canceled, and the outer worker always answers.
	request := func(id int) any { return checkpointRequest{ID: id, State: state} }
	answer, err := s.Ask(context.Background(), protocol.KindCheckpoint, request)
	if answer == "" {
		return nil, err
	}
	return json.RawMessage(answer), err
}

func (r checkpointRequest) serve(s *services) (json.RawMessage, error) {
	if r.State == nil {
		return s.LoadCheckpoint()
	}
	return nil, s.SaveCheckpoint(r.State)
}
