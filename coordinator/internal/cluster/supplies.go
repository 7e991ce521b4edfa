package cluster

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/protocol"
)

// supplies knows what a plan's finished tasks have produced at home, and uploads
// that when a machine lacks it.
type supplies struct {
	shift *shift
	plan  run.Plan
	index map[string]int
	stock []stock
}

// stock is what is known of one task. Each part is worked out once, at first need.
type stock struct {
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

func newSupplies(s *shift, plan run.Plan) *supplies {
	index := make(map[string]int, len(plan.Tasks))
	for i, scheduled := range plan.Tasks {
		index[scheduled.Task.ID] = i
	}
	return &supplies{shift: s, plan: plan, index: index, stock: make([]stock, len(plan.Tasks))}
}

// producersOf lists all that a task may read of its dependencies' outputs. It
// reports false if another machine cannot be given all of that.
func (s *supplies) producersOf(ctx context.Context, task *protocol.Task) (producers []producer, portable bool) {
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

func (s *supplies) complete(i int) bool {
	known := &s.stock[i]
	known.examined.Do(func() {
		known.complete = true
		for id := range s.plan.Dispatch(i).Dependencies {
			if _, isTask := s.shift.Describe(id); isTask {
				known.complete = false
			}
		}
	})
	return known.complete
}

func (s *supplies) fingerprint(ctx context.Context, i int) (string, error) {
	known := &s.stock[i]
	known.measured.Do(func() {
		dispatch := s.plan.Dispatch(i)
		known.fingerprint, known.unreadable = s.shift.Runner.Cache().OutputsFingerprint(ctx, &dispatch)
	})
	return known.fingerprint, known.unreadable
}

// upload sees that a producer's outputs are in the bucket, and returns "" or why they are not.
func (s *supplies) upload(ctx context.Context, wanted producer) string {
	i := s.index[wanted.Task]
	known, objects, store := &s.stock[i], s.shift.Bus.Objects(), s.shift.Runner.Cache()
	name := outputsObject(s.shift.id, wanted.Task)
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
		s.shift.own(name)
	}
	return ""
}
