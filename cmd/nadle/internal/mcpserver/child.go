package mcpserver

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/worker/process"
)

// Role is the first argument of a child. The second is its Purpose, the third the services that it may borrow, as JSON,
// and the rest is an ordinary command line.
const Role = "__mcp"

// Purpose says which kind of tool a child serves.
type Purpose string

// A child for Tasks refuses a run that would never end, and one for Service refuses any other.
const (
	Query   Purpose = "query"
	Tasks   Purpose = "tasks"
	Service Purpose = "service"
)

// StopWithServer is for a child. It has the process stop as on SIGTERM once its stdin ends.
func StopWithServer() {
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)           // An error ends it too.
		_ = syscall.Kill(os.Getpid(), syscall.SIGTERM) // A process may always signal itself.
	}()
}

// stopTimeout is how long a child may take to stop its tasks before it is killed.
const stopTimeout = 30 * time.Second

// child is one nadle that the server has started.
type child struct {
	// stop does not wait.
	stop context.CancelFunc
	// ended is closed when the process is gone. Until then state is nil, and stderr may not be read.
	ended  chan struct{}
	state  *os.ProcessState
	stderr head
	// stopped means that it was told to stop before it ended.
	stopped bool

	run run
	// params are those of a service.
	params params
}

// start starts a child, which lasts until it is stopped or the server shuts down. The caller holds the lock.
func (s *server) start(c *child, purpose Purpose, line *command, stdout io.Writer) error {
	words, err := line.words(s.flags)
	if err != nil {
		return err
	}
	if s.ctx.Err() != nil {
		return errShuttingDown
	}
	self, err := process.Executable()
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(s.ctx)
	cmd := exec.CommandContext(ctx, self, append([]string{Role, string(purpose), encode(s.lend(c))}, words...)...)
	// In a session of its own it cannot reach the terminal on which the client may be running.
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = stdout, &c.stderr, &syscall.SysProcAttr{Setsid: true}
	stdin, err := cmd.StdinPipe()
	if err == nil {
		cmd.Cancel, cmd.WaitDelay = stdin.Close, stopTimeout
		err = cmd.Start()
	}
	if err != nil {
		stop()
		return fmt.Errorf("Cannot start nadle: %w", err)
	}
	c.stop, c.ended, s.children[cmd.Process.Pid] = stop, make(chan struct{}), c
	go func() {
		defer close(c.ended)
		defer stop()
		_ = cmd.Wait() // The state tells how it ended.
		s.mu.Lock()
		defer s.mu.Unlock()
		c.state, c.stopped = cmd.ProcessState, ctx.Err() != nil
		delete(s.children, cmd.Process.Pid)
		process.Reap(func(orphan process.Info) bool { return s.children[orphan.PID] == nil })
	}()
	return nil
}

// await waits for the child's end, and stops it if ctx ends first.
func (c *child) await(ctx context.Context) {
	defer context.AfterFunc(ctx, c.stop)()
	<-c.ended
}

// query returns the stdout of a child that runs no task.
func (s *server) query(ctx context.Context, line *command) ([]byte, error) {
	var stdout bytes.Buffer
	c := &child{}
	s.mu.Lock()
	err := s.start(c, Query, line, &stdout)
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	c.await(ctx)
	if !c.state.Success() {
		output, _ := c.report()
		return nil, errors.New(output)
	}
	return stdout.Bytes(), nil
}

// endProcesses waits for the children, which are stopping, and then kills the daemons that their tasks have left.
func (s *server) endProcesses() {
	s.mu.Lock()
	children := slices.Collect(maps.Values(s.children))
	s.mu.Unlock()
	for _, c := range children {
		<-c.ended
	}
	process.KillOrphans(nil)
}

// head keeps the start of a stream. --brief prints less than it holds, so only a crash is cut.
type head struct{ data []byte }

func (h *head) Write(data []byte) (int, error) {
	const limit = 8000
	h.data = append(h.data, data[:min(len(data), limit-len(h.data))]...)
	return len(data), nil
}
