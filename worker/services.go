package worker

import (
	"context"
	"encoding/json"
	"errors"
	"sync/atomic"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/worker/cache"
	"github.com/nadle-go/nadle/worker/supervise"
)

var errOutsideTask = errors.New("Only the body of a task can do that.")

// services is the tasks.Services of one job.
type services struct {
	*supervise.Job
	worker *worker
	// dir is where a plugin's relative path starts.
	dir string
	// entry is set while a task's attempts run.
	entry *cache.Entry
	// asking is true if the job asks a task's onlyIf.
	asking bool
	// limits are those of the job's task.
	limits []protocol.Limits
	// observer is set while a task is observed.
	observer atomic.Pointer[observe.Observer]
}

func (s *services) Invoke(ctx context.Context, c tasks.Context, invocation tasks.Invocation) error {
	if invocation.Plugin == "" {
		return s.runBuiltin(ctx, c, invocation)
	}
	return s.worker.plugins.call(ctx, s, c, invocation)
}

func (s *services) Prompt(ctx context.Context, question string) (string, error) {
	if s.entry == nil && !s.asking && !s.worker.nested {
		return "", errOutsideTask
	}
	return s.Job.Prompt(ctx, question)
}

func (s *services) SaveCheckpoint(state json.RawMessage) error {
	if s.worker.nested {
		_, err := s.askForCheckpoint(state)
		return err
	}
	if s.entry == nil {
		return errOutsideTask
	}
	if err := s.entry.SaveCheckpoint(state); err != nil {
		return err
	}
	s.Send(protocol.KindCheckpoint, struct{}{})
	return nil
}

func (s *services) LoadCheckpoint() (json.RawMessage, error) {
	if s.worker.nested {
		return s.askForCheckpoint(nil)
	}
	if s.entry == nil {
		return nil, errOutsideTask
	}
	return s.entry.LoadCheckpoint()
}

// say prints a message of the runner's own.
func (s *services) say(channel protocol.Channel, line string) { s.Print(channel, []byte(line)) }

// muted discards the output of a config that is evaluated again.
type muted struct{ *services }

func (muted) Print(protocol.Channel, []byte) {}
