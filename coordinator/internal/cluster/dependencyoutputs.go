package cluster

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/protocol"
)

// dependencyOutputs knows what a plan's finished tasks have produced at home, and uploads
// that when a machine lacks it.
type dependencyOutputs struct {
	execution   *execution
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

func newDependencyOutputs(s *execution, plan run.Plan) *dependencyOutputs {
	index := make(map[string]int, len(plan.Tasks))
	for i, scheduled := range plan.Tasks {
		index[scheduled.Task.ID] = i
	}
	return &dependencyOutputs{execution: s, plan: plan, index: index, taskOutputs: make([]taskOutputs, len(plan.Tasks))}
}

// producersOf lists all that a task may read of its dependencies' outputs. It
// reports false if another machine cannot be given all of that.
func (s *dependencyOutputs) producersOf(ctx context.Context, task *protocol.Task) (producers []producer, portable bool) {
	start := s.index[task.ID]
	seen := map[int]bool{start: true}
	for queue := []int{start}; len(queue) > 0; queue = queue[1:] {
		i := queue[0]
		if !s.complete(i) {
			return nil, false
		}
		if scheduled := s.plan.Tasks[i].Task; i != start && len(scheduled.Outputs) > 0 {
			fingerprint, err := s.fingerprint(ctx, i)
			if err != nil {
				return nil, false
			}
			producers = append(producers, producer{Task: scheduled.ID, Outputs: fingerprint})
		}
		for _, dependency := range s.plan.Tasks[i].Dependencies {
			if !seen[dependency] {
				seen[dependency], queue = true, append(queue, dependency)
			}
		}
	}
	return producers, true
}

func (s *dependencyOutputs) complete(i int) bool {
	known := &s.taskOutputs[i]
	known.examined.Do(func() {
		known.complete = true
		for id := range s.plan.Dispatch(i).Dependencies {
			if _, isTask := s.execution.Describe(id); isTask {
				known.complete = false
			}
		}
	})
	return known.complete
}

func (s *dependencyOutputs) fingerprint(ctx context.Context, i int) (string, error) {
	known := &s.taskOutputs[i]
	known.measured.Do(func() {
		dispatch := s.plan.Dispatch(i)
		known.fingerprint, known.unreadable = s.execution.Runner.Cache().OutputsFingerprint(ctx, &dispatch)
	})
	return known.fingerprint, known.unreadable
}

// upload sees that a producer's outputs are in the bucket, and returns "" or why they are not.
func (s *dependencyOutputs) upload(ctx context.Context, wanted producer) string {
	i := s.index[wanted.Task]
	known, objects, store := &s.taskOutputs[i], s.execution.Bus.Objects(), s.execution.Runner.Cache()
	name := outputsObject(s.execution.id, wanted.Task)
	known.uploading.Lock()
	defer known.uploading.Unlock()
	if known.sent && objects.has(ctx, name) {
		return ""
	}
	dispatch := s.plan.Dispatch(i)
	if err := objects.upload(ctx, store, name, func(w io.Writer) error {
		fingerprint, err := store.PackOutputs(ctx, &dispatch, w)
		if err == nil && fingerprint != wanted.Outputs {
			err = errors.New("they have changed since the task ended")
		}
		return err
	}); err != nil {
		return err.Error()
	}
	if !known.sent {
		known.sent = true
		s.execution.deleteAtEnd(name)
	}
	return ""
}
