package gohost

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

// exitTimeout is how long a host whose connection broke gets to exit, so that its status can be reported.
const exitTimeout = time.Second

// Host is the calling side of a process that runs Serve.
type Host struct {
	process tasks.Process
	in      *protocol.Reader
	out     *protocol.Writer
	dirty   bool

	// current gets what the process prints; between calls it is nil.
	current atomic.Pointer[tasks.Context]
}

// Start starts command as a host, whose output goes to c until Connect.
func Start(c tasks.Context, command tasks.Command) (*Host, tasks.Process, error) {
	h := new(Host)
	h.current.Store(&c)
	command.Resident, command.Print = true, h.print
	var err error
	h.process, err = c.Start(command)
	return h, h.process, err
}

// Connect gives the host its connection, which is closed when the process ends.
func (h *Host) Connect(conn io.ReadWriteCloser) {
	h.process.Drain()
	h.current.Store(nil)
	h.in, h.out = protocol.NewReader(conn), protocol.NewWriter(conn)
	go func() {
		<-h.process.Done()
		_ = conn.Close()
	}()
}

func (h *Host) print(channel protocol.Channel, data []byte) {
	if c := h.current.Load(); c != nil {
		(*c).Print(channel, data)
	}
}

// PID returns the host's process id.
func (h *Host) PID() int { return h.process.PID() }

// Reusable reports whether the host is alive, and its last call left nothing behind.
func (h *Host) Reusable() bool {
	select {
	case <-h.process.Done():
		return false
	default:
		return !h.dirty
	}
}

// Call runs one invocation. When ctx ends it tells the function so, and goes on
// waiting until the function returns or its process is killed.
func (h *Host) Call(ctx context.Context, c tasks.Context, invocation tasks.Invocation) (json.RawMessage, error) {
	h.current.Store(&c)
	defer h.current.Store(nil)
	result, err := h.exchange(ctx, c, invocation)
	if err != nil {
		return nil, h.crash(err)
	}
	h.dirty = result.Retire
	if result.Failure != nil {
		return nil, result.Failure
	}
	return result.Value, nil
}

func (h *Host) exchange(ctx context.Context, c tasks.Context, call tasks.Invocation) (protocol.Result, error) {
	var result protocol.Result
	if err := h.out.Send(protocol.KindExecute, call); err != nil {
		return result, err
	}
	told := make(chan struct{})
	unwatch := context.AfterFunc(ctx, func() {
		defer close(told)
		_ = h.out.Write(protocol.KindCancel) // If it is dead, the read below fails.
	})
	defer func() {
		if !unwatch() {
			<-told
		}
	}()
	for {
		frame, err := h.in.Read()
		if err != nil {
			return result, err
		}
		h.process.Drain()
		if frame.Kind == protocol.KindResult {
			err := frame.Decode(&result)
			return result, err
		}
		if err := relay(frame, c); err != nil {
			return result, err
		}
		if err := h.out.Write(protocol.KindProceed); err != nil {
			return result, err
		}
	}
}

func relay(frame protocol.Frame, c tasks.Context) error {
	switch frame.Kind {
	case protocol.KindOutput:
		output, err := frame.Output()
		if err == nil {
			c.Print(output.Channel, output.Data)
		}
		return err
	case protocol.KindProgress:
		var progress protocol.Progress
		err := frame.Decode(&progress)
		if err == nil {
			c.Progress(progress)
		}
		return err
	default:
		return fmt.Errorf("unexpected frame of kind %d", frame.Kind)
	}
}

// crash explains why a call broke off with err.
func (h *Host) crash(err error) error {
	h.dirty = true
	var cause string
	select {
	case <-h.process.Done():
		cause = h.process.Status().String()
	case <-time.After(exitTimeout):
		cause = fmt.Sprintf("broke the protocol (%v)", err)
		h.process.Kill()
		<-h.process.Done()
	}
	return &protocol.Failure{Code: 1, Type: Crash, Message: "Its process " + cause + " before the function returned."}
}
