package cluster

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/nadle-go/nadle/protocol"
)

// taskOutputs is what is known of a finished task's outputs. Each part is worked out once, at first need.
type taskOutputs struct {
	examined sync.Once
	// complete is false if the task read the outputs of an excluded task.
	complete bool

	measured    sync.Once
	fingerprint string
	unreadable  error

	// uploading guards sent. The server may have lost what was sent, or let it expire.
	uploading sync.Mutex
	sent      bool
}

// producersOf lists all that a task may read of its dependencies' outputs. It
// reports false if another machine cannot be given all of that.
func (e *execution) producersOf(ctx context.Context, task *protocol.Task) (producers []producer, ok bool) {
	start := e.index[task.ID]
	seen := map[int]bool{start: true}
	for queue := []int{start}; len(queue) > 0; queue = queue[1:] {
		i := queue[0]
		// Observed outputs need not be all that a dependent reads of a task's work.
		if !e.complete(i) || protocol.Auto(e.plan.Tasks[i].Task.Outputs) {
			return nil, false
		}
		if scheduled := e.plan.Tasks[i].Task; i != start && len(scheduled.Outputs) > 0 {
			fingerprint, err := e.fingerprint(ctx, i)
			if err != nil {
				return nil, false
			}
			producers = append(producers, producer{Task: scheduled.ID, Outputs: fingerprint})
		}
		for _, dependency := range e.plan.Tasks[i].Dependencies {
			if !seen[dependency] {
				seen[dependency], queue = true, append(queue, dependency)
			}
		}
	}
	return producers, true
}

func (e *execution) complete(i int) bool {
	known := &e.taskOutputs[i]
	known.examined.Do(func() {
		known.complete = true
		for id := range e.plan.Dispatch(i).Dependencies {
			if _, isTask := e.Describe(id); isTask {
				known.complete = false
			}
		}
	})
	return known.complete
}

func (e *execution) fingerprint(ctx context.Context, i int) (string, error) {
	known := &e.taskOutputs[i]
	known.measured.Do(func() {
		dispatch := e.plan.Dispatch(i)
		known.fingerprint, known.unreadable = e.Runner.Cache().OutputsFingerprint(ctx, &dispatch)
	})
	return known.fingerprint, known.unreadable
}

// uploadOutputs sees that a producer's outputs are in the bucket, and returns "" or why they are not.
func (e *execution) uploadOutputs(ctx context.Context, wanted producer) string {
	i := e.index[wanted.Task]
	known, store := &e.taskOutputs[i], e.Runner.Cache()
	name := outputsObject(e.id, wanted.Task)
	known.uploading.Lock()
	defer known.uploading.Unlock()
	if known.sent && e.Bus.hasObject(ctx, name) {
		return ""
	}
	dispatch := e.plan.Dispatch(i)
	err := e.Bus.upload(ctx, store, name, func(w io.Writer) error {
		fingerprint, err := store.PackOutputs(ctx, &dispatch, w)
		if err == nil && fingerprint != wanted.Outputs {
			err = errors.New("they have changed since the task ended")
		}
		return err
	})
	if err != nil {
		return err.Error()
	}
	if !known.sent {
		known.sent = true
		e.deleteAtEnd(name)
	}
	return ""
}
