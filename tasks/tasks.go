// Package tasks says what a task's code is given and what it may ask for. Its subpackages hold the kinds of task. Its
// names are exported only so that other packages of this module can import them.
//
// Invariant: a task prints and starts processes only through its Context, so
// that the worker knows all that it has to wait for or to kill.
package tasks

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// Context is how a task reaches the outside. It is safe for concurrent use.
type Context interface {
	// Print emits output, and may wait for a slow reader. It does not keep data.
	Print(channel protocol.Channel, data []byte)
	// Progress is cheap enough to call for every file or block.
	Progress(progress protocol.Progress)
	// Start starts a process in a session of its own, with an empty stdin.
	Start(command Command) (Process, error)
}

// Logf prints one message of the logger.
func Logf(c Context, channel protocol.Channel, format string, args ...any) {
	c.Print(channel, append(fmt.Appendf(nil, format, args...), '\n'))
}

// Invocation is one call of a task type written in Go.
type Invocation struct {
	// Type and Plugin are as in protocol.Task.
	Type    string
	Plugin  string
	Options json.RawMessage
	// WorkingDir is absolute.
	WorkingDir string
	// Env is the whole environment, the task's env included.
	Env []string
	// Args are the arguments after --.
	Args []string
	// NoColor asks for output without colours, because a program reads it.
	NoColor bool
}

// Services is the Context of code in a Node host, which can ask for more.
type Services interface {
	Context
	// Invoke runs a task type written in Go, which reaches the outside through c.
	Invoke(ctx context.Context, c Context, invocation Invocation) error
	Prompt(ctx context.Context, question string) (string, error)
	// SaveCheckpoint merges a JSON object into the saved state, durably.
	SaveCheckpoint(state json.RawMessage) error
	// LoadCheckpoint returns the saved state, or nil if there is none.
	LoadCheckpoint() (json.RawMessage, error)
	// Flush returns once all that was printed has left the worker.
	Flush()
}

// Command describes a process to start.
type Command struct {
	// Name is looked up in Env's PATH, unless it holds a slash; then it is relative to Dir.
	Name string
	Args []string
	// Env is the whole environment. Of two values for one name, the last counts.
	Env []string
	Dir string
	// Files become the descriptors from 3 on. The caller closes its copies.
	Files []*os.File
	// Merged gives stdout and stderr one pipe, reported as ChannelCommand.
	Merged bool
	// Piped keeps the process from the task's terminal, for one whose output is read by a program.
	Piped bool
	// Print receives what the process and its descendants write.
	Print func(channel protocol.Channel, data []byte)
	// Resident marks a host, which is a process that serves many tasks. A cancel
	// reaches it as a message instead of a signal, and it never counts as a daemon.
	Resident bool
}

// Process is a started Command.
type Process interface {
	PID() int
	// Done is closed once the process has ended and all that it wrote was printed.
	Done() <-chan struct{}
	// Status is valid after Done.
	Status() Status
	// Drain prints what has been written so far.
	Drain()
	// Kill ends the process, and returns once it has ended.
	Kill()
}

// Status is how a process ended: by Signal if that is not 0, else with Code.
type Status struct {
	Code   int
	Signal syscall.Signal
}

// String completes a sentence that starts with the process's name.
func (s Status) String() string {
	if s.Signal != 0 {
		return "was killed by " + unix.SignalName(s.Signal)
	}
	return fmt.Sprintf("exited with code %d", s.Code)
}
