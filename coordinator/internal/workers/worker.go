package workers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/worker/process"
)

const (
	// exitTimeout is how long a worker gets to end its processes, beyond any grace.
	exitTimeout = 3 * time.Second
	// startTimeout is the least time that a worker gets to say that it is ready.
	startTimeout = 10 * time.Second
)

// worker is the coordinator's end of one worker process.
type worker struct {
	number int
	child  *process.Child
	keeper *process.PipeKeeper
	ring   *process.OutputRing
	pipes  *pipes
	in     *protocol.Reader
	out    *protocol.Writer
	hurry  <-chan struct{}

	ready bool
	// setUp and bundled are the states whose setup and bundle it has.
	setUp, bundled *state
}

func startWorker(number int, config Config) (*worker, error) {
	self, err := process.Executable()
	if err != nil {
		return nil, err
	}
	pipes, stdin, stdout, err := openPipes()
	if err != nil {
		return nil, err
	}
	// The worker has its own copies.
	defer stdin.Close()
	defer stdout.Close()
	w := &worker{number: number, pipes: pipes, hurry: config.Hurry}
	w.in, w.out = protocol.NewReader(pipes), protocol.NewWriter(pipes)
	if w.keeper, err = process.NewPipeKeeper(); err != nil {
		pipes.close()
		return nil, err
	}
	if w.ring, err = process.NewOutputRing(); err != nil {
		w.close()
		return nil, err
	}
	w.child, err = process.Spawn(process.Spec{
		Path:  self,
		Args:  append([]string{self}, config.Args...),
		Env:   append(os.Environ(), config.Env...),
		Files: slices.Concat([]*os.File{stdin, stdout, os.Stderr}, w.keeper.Files(), []*os.File{w.ring.File()}),
		// A worker kills its tree when its stdin ends. SIGCONT wakes one that a task has stopped.
		OnOurDeath: syscall.SIGCONT,
	})
	if err != nil {
		w.close()
		return nil, err
	}
	return w, nil
}

func (w *worker) Number() int { return w.number }

func (*worker) Machine() string { return "" }

func (w *worker) Send(kind protocol.Kind, message any) {
	if message == nil {
		_ = w.out.Write(kind)
	} else {
		_ = w.out.Send(kind, message)
	}
}

// exchange runs one job. began is true if the worker sent anything but heartbeats.
func (w *worker) exchange(
	ctx context.Context, state *state, job Job, payload []byte,
) (result protocol.Result, began bool, err error) {
	limits := state.setup.Options.Supervision
	timeout := time.Duration(limits.HeartbeatInterval+limits.SilenceTimeout) * time.Millisecond
	sent := make(chan struct{})
	w.ring.Restart()
	w.pipes.setTimeout(timeout)
	if !w.ready {
		w.pipes.setTimeout(max(timeout, startTimeout))
	}
	defer w.watch(ctx, job.Kind, state.setup.Options, sent)()
	if err := w.prepare(state, job.Script); err != nil {
		return result, false, err
	}
	if ctx.Err() != nil {
		return protocol.Result{Canceled: true}, false, nil
	}
	w.pipes.lowerTimeout(timeout)
	if err := w.out.Write(job.Kind, payload); err != nil {
		return result, false, err
	}
	close(sent)
	for {
		frame, err := w.in.Read()
		if err != nil {
			return result, began, err
		}
		switch frame.Kind {
		case protocol.KindResult:
			err = frame.Decode(&result)
			return result, true, err
		case protocol.KindError:
			var failure protocol.Failure
			return result, began, errors.Join(frame.Decode(&failure), &failure)
		default:
			if frame.Kind == protocol.KindOutput {
				w.ring.Received(frame)
			}
			began = began || frame.Kind != protocol.KindHeartbeat
			if err := job.Receive(w, frame); err != nil {
				return result, began, err
			}
			w.in.Recycle(frame)
		}
	}
}

// prepare takes the handshake, and sends what the worker does not know yet.
func (w *worker) prepare(state *state, script bool) error {
	if !w.ready {
		var ready protocol.Ready
		frame, err := w.in.Read()
		if err != nil {
			return err
		}
		if frame.Kind != protocol.KindReady || frame.Decode(&ready) != nil || ready.Version != protocol.Version {
			return fmt.Errorf("its first frame is not the handshake of version %d", protocol.Version)
		}
		w.ready = true
	}
	if w.setUp != state {
		if err := w.out.Send(protocol.KindSetup, state.setup); err != nil {
			return err
		}
		w.setUp = state
	}
	if script && w.bundled != state {
		if err := w.out.Write(protocol.KindBundle, state.bundle); err != nil {
			return err
		}
		w.bundled = state
	}
	return nil
}

// watch cancels the job when ctx ends, once it has been sent. After the returned
// function has been called, no cancel is on its way that a later job could get.
func (w *worker) watch(ctx context.Context, job protocol.Kind, options protocol.Options, sent <-chan struct{}) func() {
	over, finished := make(chan struct{}), make(chan struct{})
	unwatch := context.AfterFunc(ctx, func() {
		defer close(finished)
		grace := options.CancelGrace
		if job == protocol.KindExecute {
			grace, _ = Grace(ctx, options)
		}
		w.pipes.setTimeout(time.Duration(grace)*time.Millisecond + exitTimeout)
		select {
		case <-sent:
			w.Send(protocol.KindCancel, protocol.Cancel{Grace: grace})
		case <-over:
			return
		}
		select {
		case <-w.hurry:
			w.pipes.lowerTimeout(exitTimeout / 3)
			w.Send(protocol.KindCancel, protocol.Cancel{Now: true})
		case <-over:
		}
	})
	return func() {
		close(over)
		if !unwatch() {
			<-finished
		}
	}
}

// shutDown asks the worker to exit, and reports whether it did so cleanly.
func (w *worker) shutDown() bool {
	w.pipes.setTimeout(exitTimeout)
	w.Send(protocol.KindShutdown, nil)
	return w.exits(exitTimeout) && w.child.Status() == (tasks.Status{})
}

func (w *worker) exits(within time.Duration) bool {
	select {
	case <-w.child.Exited():
		return true
	case <-time.After(within):
		return false
	}
}

// kill ends a worker whose pipes failed with err, and says what became of it.
// Without orphans, nobody adopts its descendants, so it is first asked to end them.
func (w *worker) kill(err error, orphans *Orphans) (cause string) {
	defer orphans.kill()
	ended := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.EPIPE)
	if ended && w.exits(exitTimeout) {
		status := w.child.Status()
		// That is how it exits once it has handled a signal.
		if status.Code > 128 {
			status = tasks.Status{Signal: syscall.Signal(status.Code - 128)}
		}
		return status.String()
	}
	if orphans == nil {
		w.child.Hangup()
		w.exits(exitTimeout)
	}
	w.child.Kill()
	if silent, ok := errors.AsType[silenceError](err); ok {
		return fmt.Sprintf("was silent for %dms and was replaced", time.Duration(silent).Milliseconds())
	}
	return fmt.Sprintf("broke the protocol (%v) and was replaced", err)
}

func (w *worker) close() {
	w.pipes.close()
	_ = w.keeper.Close() // Their output has been read.
	_ = w.ring.Close()
}
