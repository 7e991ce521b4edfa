package harness

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
)

// Timeout bounds every wait. It is there to end a hung test, not to measure anything.
const Timeout = 60 * time.Second

const pollInterval = 10 * time.Millisecond

// A Result is what a finished command left.
type Result struct {
	Stdout, Stderr string
	// Code is the exit code, or minus the number of the signal that killed the process.
	Code int
}

// String shows the whole result, for failure messages.
func (r Result) String() string {
	return fmt.Sprintf("exit %d\n--- stdout\n%s--- stderr\n%s", r.Code, r.Stdout, r.Stderr)
}

// Expect ends the test unless the command exited with this code.
func (r Result) Expect(t testing.TB, code int) Result {
	t.Helper()
	if r.Code != code {
		t.Fatalf("want exit %d, got %s", code, r)
	}
	return r
}

// SkipWithoutSandbox skips the test if this run under --sandbox was refused for what the kernel lacks. Any other
// failure fails the test.
func (r Result) SkipWithoutSandbox(t testing.TB) {
	t.Helper()
	for _, cause := range []string{"Landlock is off", "seccomp is not available", "it needs Linux"} {
		if strings.Contains(r.Stderr, cause) {
			t.Skip("this kernel has no sandbox: ", r.Stderr)
		}
	}
	r.Expect(t, 0)
}

// A Process is a running command. If it is still there when the test ends, its process group is killed.
type Process struct {
	project        *Project
	command        *exec.Cmd
	stdout, stderr capture
	done           chan struct{}
}

type capture struct {
	mutex  sync.Mutex
	buffer bytes.Buffer
	pipe   *os.File
}

func (c *capture) Write(data []byte) (int, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.buffer.Write(data)
}

func (c *capture) String() string {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.buffer.String()
}

// StartCommand starts a command, and captures those of its stdout and stderr that are not set. Unless SysProcAttr
// is set, which must then make it a group leader, the command gets a session of its own and so has no terminal.
func (p *Project) StartCommand(command *exec.Cmd) *Process {
	p.t.Helper()
	process := &Process{project: p, command: command, done: make(chan struct{})}
	if command.SysProcAttr == nil {
		command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	}
	var readers sync.WaitGroup
	for stream, into := range map[*io.Writer]*capture{&command.Stdout: &process.stdout, &command.Stderr: &process.stderr} {
		if *stream != nil {
			continue
		}
		reader, writer, err := os.Pipe()
		check.NoError(p.t, err)
		defer writer.Close()
		*stream, into.pipe = writer, reader
		readers.Go(func() {
			defer reader.Close()
			_, _ = io.Copy(into, reader)
		})
	}
	catchIgnoredSignals()
	check.NoError(p.t, command.Start())
	go func() {
		// Reaping comes last, so that the id is still ours if the group has to be killed.
		readers.Wait()
		_ = command.Wait()
		close(process.done)
	}()
	p.t.Cleanup(process.kill)
	return process
}

var catching sync.Mutex

// catchIgnoredSignals keeps the way in which the tests were started from reaching their commands. nohup ignores SIGHUP,
// and a shell ignores SIGINT in a background job. A child inherits an ignored signal, but a caught one returns to its
// default. So this process catches them, and drops them.
func catchIgnoredSignals() {
	catching.Lock()
	defer catching.Unlock()
	for _, inherited := range []os.Signal{syscall.SIGHUP, syscall.SIGINT} {
		if signal.Ignored(inherited) {
			signal.Notify(make(chan os.Signal, 1), inherited)
		}
	}
}

// PID returns the id of the process, which is also that of its group.
func (p *Process) PID() int { return p.command.Process.Pid }

// Stdout returns what was printed there so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what was printed there so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Signal signals the process alone, as `kill PID` does.
func (p *Process) Signal(signal syscall.Signal) {
	p.project.t.Helper()
	check.NoError(p.project.t, p.command.Process.Signal(signal))
}

// SignalGroup signals its process group, as a terminal does.
func (p *Process) SignalGroup(signal syscall.Signal) {
	p.project.t.Helper()
	if p.Ended() {
		p.project.t.Fatalf("the process has ended: %s", p.result())
	}
	check.NoError(p.project.t, syscall.Kill(-p.PID(), signal))
}

// Ended reports whether the process has exited and its captured streams are closed.
func (p *Process) Ended() bool { return p.endsWithin(0) }

func (p *Process) endsWithin(limit time.Duration) bool {
	select {
	case <-p.done:
		return true
	default:
	}
	select {
	case <-p.done:
		return true
	case <-time.After(limit):
		return false
	}
}

// Wait waits until the process has ended.
func (p *Process) Wait() Result {
	p.project.t.Helper()
	if !p.endsWithin(Timeout) {
		p.kill()
		p.project.t.Fatalf("%s did not end in %s: %s", p.command, Timeout, p.result())
	}
	return p.result()
}

// WaitForOutput waits until stdout or stderr holds the text.
func (p *Process) WaitForOutput(text string) {
	p.project.t.Helper()
	p.WaitFor(fmt.Sprintf("the output %q", text), func() bool {
		return strings.Contains(p.Stdout(), text) || strings.Contains(p.Stderr(), text)
	})
}

// WaitForFile waits until the project has a file of that name. It may still be empty.
func (p *Process) WaitForFile(name string) {
	p.project.t.Helper()
	p.WaitFor("the file "+name, func() bool { return p.project.Exists(name) })
}

// WaitFor waits until a condition holds, and ends the test if the process ends first.
func (p *Process) WaitFor(what string, holds func() bool) {
	p.project.t.Helper()
	deadline := time.Now().Add(Timeout)
	for ended := false; !holds(); ended = p.endsWithin(pollInterval) {
		if ended || time.Now().After(deadline) {
			p.kill()
			p.project.t.Fatalf("waited in vain for %s: %s", what, p.result())
		}
	}
}

// Eventually waits until a condition holds, such as that a process is gone.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !holds(); time.Sleep(pollInterval) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func (p *Process) kill() {
	if p.Ended() {
		return
	}
	_ = syscall.Kill(-p.PID(), syscall.SIGKILL)
	// The workers of a killed coordinator need a moment to clear up. After that, stop reading from what escaped.
	if !p.endsWithin(5 * time.Second) {
		_ = p.stdout.pipe.Close()
		_ = p.stderr.pipe.Close()
		<-p.done
	}
}

func (p *Process) result() Result {
	state := p.command.ProcessState
	result := Result{Stdout: p.Stdout(), Stderr: p.Stderr(), Code: state.ExitCode()}
	if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		result.Code = -int(status.Signal())
	}
	return result
}
