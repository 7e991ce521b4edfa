package cluster

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/protocol"
)

// dependencyOutputs knows the outputs of a plan's finished tasks, and uploads those that a machine lacks.
type dependencyOutputs struct {
	*execution
	plan        run.Plan
	index       map[string]int
	taskOutputs []taskOutputs
}

// taskOutputs is what is known of one task. Each part is worked out once, at first need.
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

func newDependencyOutputs(d *execution, plan run.Plan) *dependencyOutputs {
	index := make(map[string]int, len(plan.Tasks))
	for i, scheduled := range plan.Tasks {
		index[scheduled.Task.ID] = i
	}
	return &dependencyOutputs{execution: d, plan: plan, index: index, taskOutputs: make([]taskOutputs, len(plan.Tasks))}
}

// producersOf lists all that a task may read of its dependencies' outputs. It
// reports false if another machine cannot be given all of that.
func (d *dependencyOutputs) producersOf(ctx context.Context, task *protocol.Task) (producers []producer, ok bool) {
	start := d.index[task.ID]
	seen := map[int]bool{start: true}
	for queue := []int{start}; len(queue) > 0; queue = queue[1:] {
		i := queue[0]
		if !d.complete(i) {
			return nil, false
		}
		if scheduled := d.plan.Tasks[i].Task; i != start && len(scheduled.Outputs) > 0 {
			fingerprint, err := d.fingerprint(ctx, i)
			if err != nil {
				return nil, false
			}
			producers = append(producers, producer{Task: scheduled.ID, Outputs: fingerprint})
		}
		for _, dependency := range d.plan.Tasks[i].Dependencies {
			if !seen[dependency] {
				seen[dependency], queue = true, append(queue, dependency)
			}
		}
	}
	return producers, true
}

func (d *dependencyOutputs) complete(i int) bool {
	known := &d.taskOutputs[i]
	known.examined.Do(func() {
		known.complete = true
		for id := range d.plan.Dispatch(i).Dependencies {
			if _, isTask := d.Describe(id); isTask {
				known.complete = false
			}
		}
	})
	return known.complete
}

func (d *dependencyOutputs) fingerprint(ctx context.Context, i int) (string, error) {
	known := &d.taskOutputs[i]
	known.measured.Do(func() {
		dispatch := d.plan.Dispatch(i)
		known.fingerprint, known.unreadable = d.Runner.Cache().OutputsFingerprint(ctx, &dispatch)
	})
	return known.fingerprint, known.unreadable
}

// upload sees that a producer's outputs are in the bucket, and returns "" or why they are not.
func (d *dependencyOutputs) upload(ctx context.Context, wanted producer) string {
	i := d.index[wanted.Task]
	known, objects, store := &d.taskOutputs[i], d.Bus.Objects(), d.Runner.Cache()
	name := outputsObject(d.id, wanted.Task)
	known.uploading.Lock()
	defer known.uploading.Unlock()
	if known.sent && objects.has(ctx, name) {
		return ""
	}
	dispatch := d.plan.Dispatch(i)
	err := objects.upload(ctx, store, name, func(w io.Writer) error {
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
		d.deleteAtEnd(name)
	}
	return ""
}
