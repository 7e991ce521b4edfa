package run

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker"
	"github.com/nadle-go/nadle/worker/cache"
	"github.com/nadle-go/nadle/worker/process"
)

var dispatches = flag.Int("soak", 300, "the number of tasks in the soak test")

// The test binary is its own worker, as nadle is.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == worker.Role {
		os.Exit(worker.Main())
	}
	os.Exit(m.Run())
}

// inOrder is the schedule of tasks without dependencies.
type inOrder struct{ next, count int }

func (s *inOrder) Done(int) {}
func (s *inOrder) Next() (int, bool) {
	if s.next == s.count {
		return 0, false
	}
	s.next++
	return s.next - 1, true
}

func independent(root string, count int, define func(*protocol.Task)) Plan {
	plan := Plan{Tasks: make([]protocol.ScheduledTask, count), Schedule: &inOrder{count: count}}
	for i := range plan.Tasks {
		name := fmt.Sprint("t", i)
		plan.Tasks[i].Task = &protocol.Task{
			ID: "root:" + name, Name: name, Label: name, Workspace: protocol.RootWorkspace, Body: protocol.BodyGo,
		}
		define(plan.Tasks[i].Task)
	}
	plan.Dispatch = func(i int) protocol.Execute {
		return protocol.Execute{Task: plan.Tasks[i].Task, WorkspaceDir: root, WorkingDir: root}
	}
	return plan
}

func setupFor(root string, workers int) protocol.Setup {
	return protocol.Setup{Root: root, Options: protocol.Options{
		CacheDir: root + "/cache", MinWorkers: workers, MaxWorkers: workers, Supervision: protocol.DefaultSupervision(),
	}}
}

func descriptors(t *testing.T) int {
	t.Helper()
	open, err := os.ReadDir("/dev/fd")
	check.NoError(t, err)
	return len(open)
}

// disturb kills or stops one of this process's own workers for each trigger.
func disturb(random *rand.Rand, triggers <-chan struct{}) (signaled int) {
	for range triggers {
		time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
		var workers []int
		for _, info := range process.Below() {
			if info.Parent == os.Getpid() && info.Threads > 1 && !info.Ended {
				workers = append(workers, info.PID)
			}
		}
		signals := []syscall.Signal{syscall.SIGKILL, syscall.SIGKILL, syscall.SIGKILL, syscall.SIGTERM, syscall.SIGSTOP}
		signal := signals[random.IntN(len(signals))]
		if len(workers) > 0 && syscall.Kill(workers[random.IntN(len(workers))], signal) == nil {
			signaled++
		}
	}
	return signaled
}

func TestSoak(t *testing.T) {
	root := t.TempDir()
	goroutines, open := runtime.NumGoroutine(), descriptors(t)

	outcomes, printed := map[string][]protocol.EventType{}, map[string]bool{}
	triggers, when := make(chan struct{}, 1), rand.New(rand.NewPCG(1, 2))
	runner := New(Process{Orphans: workers.AdoptOrphans()}, func(event protocol.Event) {
		switch event.Type {
		case protocol.EventTasksScheduled, protocol.EventHeartbeat:
		case protocol.EventOutput:
			if len(outcomes[event.Task.ID]) > 0 {
				t.Errorf("%s printed after its outcome", event.Task.ID)
			}
			printed[event.Task.ID] = true
		case protocol.EventTaskStart:
			if when.IntN(12) == 0 {
				select {
				case triggers <- struct{}{}:
				default:
				}
			}
		default:
			outcomes[event.Task.ID] = append(outcomes[event.Task.ID], event.Type)
		}
	}, nil, nil)
	setup := setupFor(root, 4)
	setup.Options.HeartbeatInterval, setup.Options.SilenceTimeout = 100, 900
	runner.Configure(setup, cache.Open(root, setup.Options), &protocol.Loaded{}, nil)

	var signaled int
	var disturber sync.WaitGroup
	disturber.Go(func() { signaled = disturb(rand.New(rand.NewPCG(3, 4)), triggers) })
	// Each task has a grandchild for a while, which a lost worker leaves to us.
	plan := independent(root, *dispatches, func(task *protocol.Task) {
		task.Type, task.Retries = "ExecTask", 50
		task.Options = []byte(`{"command": "sh", "args": ["-c", "sleep 60 & echo working; sleep 0.002; kill -9 $!; wait"]}`)
	})
	ctx, cancel := context.WithTimeout(t.Context(), 9*time.Minute)
	defer cancel()
	err := runner.Execute(ctx, plan)
	close(triggers)
	disturber.Wait()
	runner.Close()

	t.Logf("%d tasks, %d workers killed or stopped", *dispatches, signaled)
	if err != nil || signaled == 0 {
		t.Errorf("the run ended with %v after %d signals", err, signaled)
	}
	for _, scheduled := range plan.Tasks {
		if id := scheduled.Task.ID; len(outcomes[id]) != 1 || outcomes[id][0] != protocol.EventTaskFinish || !printed[id] {
			t.Fatalf("%s: outcomes %v, printed: %t", id, outcomes[id], printed[id])
		}
	}
	if left := process.Below(); len(left) > 0 {
		t.Errorf("processes are left: %+v", left)
	}
	if now := descriptors(t); now > open {
		t.Errorf("%d descriptors are open, %d were", now, open)
	}
	for deadline := time.Now().Add(time.Minute); runtime.NumGoroutine() > goroutines; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d goroutines are running, %d were", runtime.NumGoroutine(), goroutines)
		}
	}
}

// BenchmarkDispatch sends a built-in that has nothing to do to a warm worker and back.
func BenchmarkDispatch(b *testing.B) {
	root := b.TempDir()
	finished := 0
	runner := New(Process{Orphans: workers.AdoptOrphans()}, func(event protocol.Event) {
		if event.Type == protocol.EventTaskFinish {
			finished++
			if finished == 1 {
				b.ResetTimer()
			}
		}
	}, nil, nil)
	defer runner.Close()
	setup := setupFor(root, 1)
	runner.Configure(setup, cache.Open(root, setup.Options), &protocol.Loaded{}, nil)
	plan := independent(root, b.N+1, func(task *protocol.Task) {
		task.Type, task.Options = "DeleteTask", []byte(`{"paths": []}`)
	})
	check.NoError(b, runner.Execute(b.Context(), plan))
	b.StopTimer()
}
