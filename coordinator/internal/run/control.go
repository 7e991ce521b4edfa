package run

import (
	"context"
	"errors"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
)

// The causes with which a single task is canceled.
var (
	errStopped   = workers.Stop("the task was stopped")
	errRestarted = workers.Stop("the task is restarted")
)

// controls holds what cancels the dispatch of each running task, by the task's id.
type controls struct{ cancels sync.Map }

// add returns the context of one dispatch, and a function that ends it and returns the cause of an earlier end.
func (c *controls) add(ctx context.Context, id string) (context.Context, func() error) {
	ctx, cancel := context.WithCancelCause(ctx)
	c.cancels.Store(id, cancel)
	return ctx, func() error {
		c.cancels.Delete(id)
		defer cancel(nil)
		return context.Cause(ctx)
	}
}

func (c *controls) cancel(id string, cause error) bool {
	cancel, running := c.cancels.Load(id)
	if running {
		cancel.(context.CancelCauseFunc)(cause)
	}
	return running
}

// StopTask cancels a running task, and reports whether there was one. What depends on it is skipped, and the run fails.
// A service that nothing needs just finishes. Any goroutine may call it, and it does not wait.
func (r *Runner) StopTask(id string) bool { return r.controls.cancel(id, errStopped) }

// RestartTask stops a running task and starts it again, or starts a requested service that has ended. It reports
// whether there was such a task. Any goroutine may call it, and it does not wait.
func (r *Runner) RestartTask(id string) bool {
	return r.controls.cancel(id, errRestarted) || r.services.startEnded(id)
}

func isRestart(cause error) bool { return errors.Is(cause, errRestarted) }
