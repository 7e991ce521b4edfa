package pool_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/coordinator/pool"
	"github.com/nadle-go/nadle/internal/check"
)

type none = struct{}

func act(name string, body func(ctx context.Context, arg string) error) {
	pool.Register(name, func(ctx context.Context, arg string) (int, error) { return os.Getpid(), body(ctx, arg) })
}

func TestMain(m *testing.M) {
	act("nothing", func(context.Context, string) error { return nil })
	act("fail", func(_ context.Context, message string) error { return errors.New(message) })
	act("panic", func(context.Context, string) error { panic("overboard") })
	act("print", func(_ context.Context, text string) error {
		fmt.Print(text)
		fmt.Fprint(os.Stderr, "aside")
		return nil
	})
	// A FIFO lets a test know that the function runs, and decide when it returns.
	act("gate", func(_ context.Context, fifo string) error {
		_, err := os.ReadFile(fifo)
		return err
	})
	act("obey", func(ctx context.Context, fifo string) error {
		_, err := os.ReadFile(fifo)
		<-ctx.Done()
		fmt.Print("told")
		return err
	})
	act("dirty", func(_ context.Context, dir string) error {
		return errors.Join(os.Setenv("DIRTY", "1"), os.Chdir(dir))
	})
	act("look", func(context.Context, string) error {
		dir, err := os.Getwd()
		input, _ := io.ReadAll(os.Stdin)
		fmt.Printf("%s|%s|%s", os.Getenv("DIRTY"), dir, input)
		return err
	})
	act("leak", func(context.Context, string) error {
		go time.Sleep(time.Minute)
		return nil
	})
	act("escape", func(_ context.Context, then string) error {
		child := exec.Command("sleep", "60")
		child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		if err := child.Start(); err != nil {
			return err
		}
		if then == "kill the worker" {
			// While the worker is stopped, it cannot pass on what we print.
			_ = syscall.Kill(os.Getppid(), syscall.SIGSTOP)
			for deadline := time.Now().Add(time.Minute); !stopped(os.Getppid()) && time.Now().Before(deadline); {
				time.Sleep(time.Millisecond)
			}
			fmt.Print(child.Process.Pid)
			_ = syscall.Kill(os.Getppid(), syscall.SIGKILL)
		} else {
			fmt.Print(child.Process.Pid)
		}
		if then != "fail" {
			time.Sleep(time.Minute)
		}
		return errors.New("failed")
	})
	register()
	pool.Main()
	os.Exit(m.Run())
}

func stopped(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", pid))
	return !slices.ContainsFunc(threads, func(path string) bool {
		stat, _ := os.ReadFile(path)
		return !strings.Contains(string(stat), ") T ")
	})
}

func open(t testing.TB, options pool.Options) *pool.Pool {
	t.Helper()
	p, err := pool.New(options)
	check.NoError(t, err)
	t.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		_ = p.Drain(ctx)
	})
	return p
}

func submit(ctx context.Context, t testing.TB, p *pool.Pool, name string, args any) *pool.Call {
	t.Helper()
	call, err := p.Submit(ctx, name, args)
	check.NoError(t, err)
	return call
}

func pidOf(t testing.TB, result pool.Result) (pid int) {
	t.Helper()
	check.NoError(t, result.Decode(&pid))
	return pid
}

// block submits a function that reads a FIFO, and returns once it runs. Closing
// the file lets it go on.
func block(ctx context.Context, t *testing.T, p *pool.Pool, name string) (*pool.Call, *os.File) {
	t.Helper()
	fifo := filepath.Join(t.TempDir(), "gate")
	check.NoError(t, syscall.Mkfifo(fifo, 0o600))
	call := submit(ctx, t, p, name, fifo)
	gate, err := os.OpenFile(fifo, os.O_WRONLY, 0)
	check.NoError(t, err)
	t.Cleanup(func() { _ = gate.Close() })
	return call, gate
}

func TestIdleWorkersTakeTurnsAndAreReused(t *testing.T) {
	p := open(t, pool.Options{Workers: 3})
	var order, pids []int
	for range 9 {
		result := submit(t.Context(), t, p, "nothing", "").Wait()
		order, pids = append(order, result.Worker), append(pids, pidOf(t, result))
	}
	if want := []int{1, 2, 3, 1, 2, 3, 1, 2, 3}; !slices.Equal(order, want) {
		t.Errorf("workers %v, want %v", order, want)
	}
	if !slices.Equal(pids[:6], pids[3:]) || slices.Contains(pids, os.Getpid()) {
		t.Errorf("process ids %v: want three, in turn, and not ours", pids)
	}
}

func TestErrorsAndCrashesAreValues(t *testing.T) {
	p := open(t, pool.Options{Workers: 1})
	failed, ok := errors.AsType[*pool.FunctionError](submit(t.Context(), t, p, "fail", "no wind").Wait().Err)
	if !ok || failed.Message != "no wind" {
		t.Errorf("got %v", failed)
	}
	err := submit(t.Context(), t, p, "fail", none{}).Wait().Err
	if err == nil || !strings.Contains(err.Error(), "invalid arguments") {
		t.Errorf("arguments of the wrong type gave %v", err)
	}
	crash, ok := errors.AsType[*pool.CrashError](submit(t.Context(), t, p, "panic", "").Wait().Err)
	if !ok || crash.Cause != "panic: overboard" || !strings.Contains(crash.Stack, "pool_test.go") {
		t.Errorf("got %+v", crash)
	}
	pidOf(t, submit(t.Context(), t, p, "nothing", "").Wait())
	if _, err := p.Submit(t.Context(), "unheard-of", ""); err == nil {
		t.Error("an unknown function was accepted")
	}
}

func TestOutputIsBounded(t *testing.T) {
	result := submit(t.Context(), t, open(t, pool.Options{MaxOutput: 8, Workers: 1}), "print", "0123456789").Wait()
	if string(result.Stdout) != "01234567" || string(result.Stderr) != "aside" || result.Dropped != 2 {
		t.Errorf("got %q, %q and %d dropped", result.Stdout, result.Stderr, result.Dropped)
	}
}

func TestACallSeesNothingOfTheLast(t *testing.T) {
	p := open(t, pool.Options{Workers: 1})
	first := pidOf(t, submit(t.Context(), t, p, "dirty", t.TempDir()).Wait())
	look := submit(t.Context(), t, p, "look", "").Wait()
	dir, _ := os.Getwd()
	if string(look.Stdout) != "|"+dir+"|" || pidOf(t, look) != first {
		t.Errorf("saw %q in process %s after %d", look.Stdout, look.Value, first)
	}
	leaky := pidOf(t, submit(t.Context(), t, p, "leak", "").Wait())
	if pidOf(t, submit(t.Context(), t, p, "nothing", "").Wait()) == leaky {
		t.Error("a host with a leftover goroutine was reused")
	}
}

func TestNoProcessOutlivesABadCall(t *testing.T) {
	for then, want := range map[string]string{
		"fail": "failed", "hang": pool.ErrTimeout.Error(), "kill the worker": "Its worker was killed by SIGKILL.",
	} {
		t.Run(then, func(t *testing.T) {
			options := pool.Options{Workers: 1, CancelGrace: time.Millisecond, AdoptOrphans: true}
			if then == "hang" {
				options.Timeout = time.Second
			}
			p := open(t, options)
			pidOf(t, submit(t.Context(), t, p, "nothing", "").Wait())
			result := submit(t.Context(), t, p, "escape", then).Wait()
			if result.Err == nil || result.Err.Error() != want {
				t.Errorf("got %v, want %s", result.Err, want)
			}
			pid, err := strconv.Atoi(string(result.Stdout))
			if err != nil {
				t.Fatalf("the output was lost: %v", err)
			}
			if err := syscall.Kill(pid, 0); !errors.Is(err, syscall.ESRCH) {
				t.Errorf("the grandchild is still there (%v)", err)
			}
			pidOf(t, submit(t.Context(), t, p, "nothing", "").Wait())
		})
	}
}

func TestCancelIsCooperativeAndIsNeverASuccess(t *testing.T) {
	p := open(t, pool.Options{Workers: 1, CancelGrace: time.Minute})
	ctx, cancel := context.WithCancel(t.Context())
	running, gate := block(ctx, t, p, "obey")
	queued := submit(ctx, t, p, "nothing", "")
	cancel()
	if result := queued.Wait(); !errors.Is(result.Err, context.Canceled) || result.Worker != 0 {
		t.Errorf("the queued call gave %+v", result)
	}
	_ = gate.Close()
	if result := running.Wait(); !errors.Is(result.Err, context.Canceled) || string(result.Stdout) != "told" {
		t.Errorf("the running call gave %+v", result)
	}
}

func TestAFullQueueWaitsAndDrainFinishesIt(t *testing.T) {
	p := open(t, pool.Options{Workers: 1})
	running, gate := block(t.Context(), t, p, "gate")
	calls := []*pool.Call{running}
	for range 10 {
		calls = append(calls, submit(t.Context(), t, p, "nothing", ""))
	}
	brief, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if _, err := p.Submit(brief, "nothing", ""); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("an eleventh call in the queue gave %v", err)
	}

	drained := make(chan error)
	go func() { drained <- p.Drain(t.Context()) }()
	if _, err := p.Submit(t.Context(), "nothing", ""); !errors.Is(err, pool.ErrDraining) {
		t.Fatalf("a call to a draining pool gave %v", err)
	}
	_ = gate.Close()
	check.NoError(t, <-drained)
	for _, call := range calls {
		if err := syscall.Kill(pidOf(t, call.Wait()), 0); !errors.Is(err, syscall.ESRCH) {
			t.Errorf("a host outlived the pool (%v)", err)
		}
	}
}

func TestDrainGivesUpWithItsContext(t *testing.T) {
	p := open(t, pool.Options{Workers: 1, CancelGrace: time.Millisecond})
	running, _ := block(t.Context(), t, p, "gate")
	queued := submit(t.Context(), t, p, "nothing", "")
	closing := errors.New("closing time")
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(closing)
	for _, err := range []error{p.Drain(ctx), running.Wait().Err, queued.Wait().Err} {
		if !errors.Is(err, closing) {
			t.Errorf("got %v", err)
		}
	}
}
