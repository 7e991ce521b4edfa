package supervise

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/internal/awake"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

// nestedCancel is a Cancel with its reason, which a nested worker passes on to the task.
type nestedCancel struct {
	protocol.Cancel
	Cause *protocol.Failure `json:"cause,omitempty"`
}

func (c nestedCancel) cause() error {
	if c.Cause == nil {
		return nil
	}
	return c.Cause
}

// Nested is a worker in a sandbox below this one. A cancel reaches it as a frame, and it signals its own descendants.
type Nested struct {
	tasks.Process
	*protocol.Writer
	tree   *tree
	frames chan protocol.Frame
	// ended is closed once nobody takes frames.
	ended chan struct{}
	// job gets what the worker itself prints, such as a panic.
	job atomic.Pointer[Job]
}

// Nest starts a nested worker.
func (j *Job) Nest(command tasks.Command, adjust func(*syscall.SysProcAttr)) (n *Nested, err error) {
	n = &Nested{tree: j.server.tree, frames: make(chan protocol.Frame), ended: make(chan struct{})}
	n.job.Store(j)
	command.Resident, command.Piped = true, true
	command.Print = func(channel protocol.Channel, data []byte) { n.job.Load().Print(channel, data) }
	n.Process, err = j.server.tree.start(command, adjust, nil)
	return n, err
}

// UseAsHost makes the worker the host of the running attempt, and reports whether it is alive.
func (n *Nested) UseAsHost(j *Job) bool {
	t := j.server.tree
	t.mu.Lock()
	defer t.mu.Unlock()
	t.current = t.hosts[n.PID()]
	return t.current != nil && !closed(t.current.Exited())
}

// Connect starts reading frames from conn, which the caller closes after End. fileMemory returns the bytes of memory
// that the sandbox's files take up.
func (n *Nested) Connect(conn io.ReadWriter, fileMemory func() int64) {
	n.tree.mu.Lock()
	if h := n.tree.hosts[n.PID()]; h != nil {
		h.fileMemory = fileMemory
	}
	n.tree.mu.Unlock()
	n.Writer = protocol.NewWriter(conn)
	go func() {
		defer close(n.frames)
		for in := protocol.NewReader(conn); ; {
			frame, err := in.Read()
			if err != nil {
				return
			}
			select {
			case n.frames <- frame:
			case <-n.ended:
				return
			}
		}
	}()
}

// Follow passes the worker's frames to receive until it reports the last. When ctx ends, Follow sends a cancel frame
// and keeps reading.
func (n *Nested) Follow(ctx context.Context, j *Job, receive func(protocol.Frame) (last bool, err error)) error {
	n.job.Store(j)
	defer j.terminals.add(func(input protocol.TerminalInput) { _ = n.Send(protocol.KindTerminalInput, input) })()
	defer context.AfterFunc(ctx, func() {
		cause, _ := errors.AsType[*protocol.Failure](context.Cause(ctx))
		cancel := nestedCancel{protocol.Cancel{Grace: int(j.grace.Load())}, cause}
		_ = n.Send(protocol.KindCancel, cancel) // If it is dead, its frames end.
	})()
	timeout := milliseconds(j.Setup.Options.HeartbeatInterval + j.Setup.Options.SilenceTimeout)
	ticker := time.NewTicker(min(max(timeout, gracePoll), awake.Step))
	defer ticker.Stop()
	for lastFrame := j.server.clock.Now(); ; {
		select {
		case frame, open := <-n.frames:
			if !open {
				return n.lost()
			}
			if last, err := receive(frame); last || err != nil {
				return err
			}
			lastFrame = j.server.clock.Now()
		case <-ticker.C:
			if j.server.clock.Now()-lastFrame >= timeout {
				return fmt.Errorf("Its sandbox was silent for %dms.", timeout.Milliseconds())
			}
		}
	}
}

func (n *Nested) lost() error {
	select {
	case <-n.Done():
		return fmt.Errorf("Its sandbox %s.", n.Status())
	case <-time.After(stuckAfter):
		return errors.New("Its sandbox broke the protocol.")
	}
}

// End kills the worker and all that ran below it, and returns once they are gone.
// Call it once.
func (n *Nested) End(j *Job) {
	close(n.ended)
	n.Kill()
	j.Retire(n.PID())
	j.server.tree.kill(false)
}
