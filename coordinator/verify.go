package coordinator

import (
	"context"
	"fmt"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
)

// verifying collects what the tasks of a run under --verify did.
type verifying struct {
	// tasks are those that were planned.
	tasks []*protocol.Task
	// footprints holds a *protocol.Footprint for each task that succeeded, and a nil one if it was skipped.
	footprints sync.Map
}

// Verify is Execute with every task observed, and compares what they did with their declarations. The request must
// have the flag force. After a failed run it returns both the result and the error.
func (s *Session) Verify(ctx context.Context, since string) (*protocol.Verification, error) {
	if err := observe.Available(); err != nil {
		return nil, fmt.Errorf("--verify has to observe the tasks, which it cannot do here: %w", err)
	}
	s.verifying = &verifying{}
	defer func() { s.verifying = nil }()
	err := s.Execute(ctx, since)
	if ctx.Err() != nil || err != nil && s.verifying.tasks == nil {
		return nil, err
	}
	return s.compareWithDeclarations(s.verifying), err
}

// verifies reports whether --verify observes a task. A service never ends, and a shortcut's line starts a nadle that
// verifies its own tasks.
func (s *Session) verifies(task *protocol.Task) bool {
	return s.verifying != nil && task.Body != protocol.BodyNone && task.Service == nil &&
		(task.Workspace != protocol.RootWorkspace || s.shortcuts[task.Name] == "")
}

// collectFootprints returns the hook that takes the footprints of a plan's tasks, or nil without --verify.
func (s *Session) collectFootprints(plan *graph.Plan) func(*protocol.Task, *protocol.Footprint) {
	v := s.verifying
	if v == nil {
		return nil
	}
	for _, node := range plan.Nodes {
		if s.verifies(node.Task) {
			v.tasks = append(v.tasks, node.Task)
		}
	}
	return func(task *protocol.Task, footprint *protocol.Footprint) { v.footprints.Store(task, footprint) }
}

// footprint returns nil for a task that was skipped.
func (v *verifying) footprint(task *protocol.Task) *protocol.Footprint {
	if stored, ended := v.footprints.Load(task); ended {
		return stored.(*protocol.Footprint)
	}
	return &protocol.Footprint{Incomplete: "it failed or did not run"}
}
