// Package supervise is the part of a worker that does not depend on what its jobs are: the frames to and from the
// coordinator, the output pump, and attempts whose process trees it accounts for. Its names are exported only for this
// module.
//
// Invariants:
//   - One goroutine reads stdin and never writes, so a cancel or the coordinator's
//     death is noticed however slowly our own frames are read.
//   - There is one job at a time, and its result follows its last output.
//   - A worker that exits kills all its descendants. Only a shutdown frame leaves daemons alive.
package supervise

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/nadle-go/nadle/internal/awake"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// A coordinator passes these descriptors.
const keeperIn, keeperOut, ringFD = 3, 4, 5

// Handler carries out the job that frame asks for. It stops early when ctx ends.
type Handler func(ctx context.Context, job *Job, frame protocol.Frame) protocol.Result

type server struct {
	handle Handler
	out    *protocol.Writer
	tree   *tree
	ring   *process.OutputRing
	clock  awake.Clock

	// setup and bundle belong to the reading goroutine; a job gets copies.
	setup  protocol.Setup
	bundle json.RawMessage

	// signals holds a signal that ends the worker.
	signals chan os.Signal
	// accepted has room for the one job, so that the reading goroutine never waits.
	accepted chan func() protocol.Result

	mu  sync.Mutex
	job *Job
	// terminated is true once a SIGTERM has canceled the job.
	terminated bool
}

// Serve makes this process a worker, with frames on its stdin and stdout. It
// returns the exit code, and the process must then exit.
func Serve(capabilities []string, handle Handler) int {
	if process.AdoptOrphans() {
		capabilities = append(capabilities, "subreaper")
	}
	keeper := process.OpenPipeKeeper(keeperIn, keeperOut)
	s := &server{handle: handle, out: protocol.NewWriter(os.Stdout), tree: newTree(keeper)}
	// Without a pipe keeper no coordinator started us, and this descriptor is not ours.
	if keeper.Open() {
		s.ring = process.OpenOutputRing(ringFD)
	}
	s.setup.Options.Supervision = protocol.DefaultSupervision()

	// SIGPIPE must not end us before we have killed our descendants. It is handled, because every task would inherit an
	// ignored signal.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	s.signals = make(chan os.Signal, 1)
	signal.Notify(s.signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	go s.tree.reapOrphans()
	s.accepted = make(chan func() protocol.Result, 1)
	go s.work()

	ended := make(chan error, 1)
	go func() {
		ended <- s.listen(protocol.Ready{Version: protocol.Version, Capabilities: capabilities})
	}()
	for {
		select {
		case received := <-s.signals:
			// The lock is kept, so that the job cannot report the kill as the task's failure.
			s.mu.Lock()
			if received == syscall.SIGTERM && s.job != nil && !s.terminated {
				s.terminate()
				s.mu.Unlock()
				continue
			}
			s.tree.close(false)
			number, _ := received.(syscall.Signal)
			return 128 + int(number)
		case err := <-ended:
			s.tree.close(err == nil)
			if err == nil {
				return 0
			}
			if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
				fmt.Fprintln(os.Stderr, "nadle worker:", err)
			}
			return 1
		}
	}
}

// terminate gives the job its time to clean up. systemd, and a nadle that runs this one as a task, send SIGTERM to
// every process, and not only to the coordinator. The caller holds the lock.
func (s *server) terminate() {
	s.terminated = true
	s.job.grace.Store(max(s.job.grace.Load(), int64(s.job.Setup.StopGrace)))
	s.job.cancel(nil)
}

// listen returns nil after a shutdown frame.
func (s *server) listen(ready protocol.Ready) error {
	if err := s.out.Send(protocol.KindReady, ready); err != nil {
		return err
	}
	in := protocol.NewReader(process.Polled(os.Stdin))
	for {
		frame, err := in.Read()
		if err != nil {
			return err
		}
		switch frame.Kind {
		case protocol.KindShutdown:
			return nil
		case protocol.KindSetup:
			s.setup = protocol.Setup{}
			err = frame.Decode(&s.setup)
		case protocol.KindBundle:
			s.bundle = frame.Payload
		case protocol.KindLoad, protocol.KindExecute, protocol.KindNotify:
			s.accept(frame)
		case protocol.KindSuspend, protocol.KindResume:
			s.clock.Pause(frame.Kind == protocol.KindSuspend)
			s.tree.suspend(frame.Kind == protocol.KindSuspend)
		case protocol.KindProceed, protocol.KindInputReply, protocol.KindTerminalInput, protocol.KindCancel:
			err = s.forward(frame)
		default:
			err = fmt.Errorf("unexpected frame of kind %d", frame.Kind)
		}
		if err != nil {
			return err
		}
	}
}

// forward hands a frame to the job. One that arrives after its result is dropped.
func (s *server) forward(frame protocol.Frame) error {
	s.mu.Lock()
	job := s.job
	s.mu.Unlock()
	if job == nil {
		return nil
	}
	return job.receive(frame)
}

func (s *server) accept(frame protocol.Frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.job != nil {
		go s.send(protocol.KindError, failf(protocol.Busy, "The worker already has a job."))
		return
	}
	ctx, job := newJob(s)
	s.job = job
	s.accepted <- func() protocol.Result { return job.finish(ctx, s.handle(ctx, job, frame)) }
}

// work carries out one job after another.
func (s *server) work() {
	for run := range s.accepted {
		s.report(run())
	}
}

// report ends the job with its result.
func (s *server) report(result protocol.Result) {
	s.mu.Lock()
	job, terminated := s.job, s.terminated
	s.job = nil
	s.mu.Unlock()
	// Unless the coordinator has canceled the job too, it must learn that the worker was ended.
	if terminated && !job.canceled.Load() {
		s.signals <- syscall.SIGTERM
		return
	}
	result.Retire = result.Retire || terminated
	if err := s.out.Send(protocol.KindResult, result); errors.Is(err, protocol.ErrTooLarge) {
		err = fmt.Errorf("the result is too large: %w", err)
		s.send(protocol.KindResult, protocol.Result{Failure: protocol.AsFailure(err)})
	}
}

// send has no error to return: if the coordinator is gone, stdin ends too.
func (s *server) send(kind protocol.Kind, message any) {
	_ = s.out.Send(kind, message)
}
