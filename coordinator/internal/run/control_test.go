package run

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// steered runs the sleeping tasks t0 and t1, of which the first are requested services. It gives each event to the
// first step that is not done, and returns the run's error.
func steered(t *testing.T, services int, steps ...func(*Runner, string) bool) error {
	root := t.TempDir()
	plan := independent(root, 2, func(task *protocol.Task) {
		task.Type, task.Options = "ShellTask", []byte(`{"line": "sleep 60"}`)
	})
	plan.Services = map[int]Service{}
	for i := range services {
		plan.Tasks[i].Task.Service, plan.Services[i] = &protocol.Service{}, Service{Kept: true}
	}
	events := make(chan string, 100)
	r := New(Process{Orphans: workers.AdoptOrphans()}, func(event protocol.Event) {
		if event.Task != nil {
			events <- event.Task.Label + " " + strings.TrimPrefix(string(event.Type), "task-")
		}
	}, nil, nil)
	defer r.Close()
	setup := setupFor(root, 2)
	r.Configure(setup, cache.Open(root, setup.Options), &protocol.Loaded{}, nil)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	ended := make(chan error, 1)
	go func() { ended <- r.Execute(ctx, plan) }()
	for _, step := range steps {
		for done := false; !done; {
			select {
			case event := <-events:
				done = step(r, event)
			case <-ctx.Done():
				t.Fatal("an event did not come")
			}
		}
	}
	return <-ended
}

// on returns a step that calls a method for a task, once an event has come.
func on(event string, method func(*Runner, string) bool, name string) func(*Runner, string) bool {
	return func(r *Runner, got string) bool {
		// A service counts as ended just after its outcome, and a task as running from about its start.
		for tries := 0; got == event && !method(r, "root:"+name) && tries < 60_000; tries++ {
			time.Sleep(time.Millisecond)
		}
		return got == event
	}
}

func TestATaskCanBeRestartedAndStopped(t *testing.T) {
	restart, stop := (*Runner).RestartTask, (*Runner).StopTask
	err := steered(t, 1, on("t1 start", restart, "t1"), on("t1 start", stop, "t1"), on("t1 canceled", stop, "t0"))
	check.Contains(t, protocol.AsFailure(err).Message, "Task t1 was stopped.")
}

func TestAServiceCanBeStoppedAndStartedAgain(t *testing.T) {
	restart, stop := (*Runner).RestartTask, (*Runner).StopTask
	check.NoError(t, steered(t, 2, on("t0 ready", restart, "t0"), on("t0 ready", stop, "t0"),
		on("t0 finish", restart, "t0"), on("t0 ready", stop, "t1"), on("t1 finish", stop, "t0")))
}
