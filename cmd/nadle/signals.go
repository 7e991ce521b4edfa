package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// The types of the failures that come from outside a run.
const (
	interruptedError = protocol.InterruptedError
	closedError      = "BrokenPipeError"
	outputError      = "OutputError"
)

// signalBase plus a signal's number is the exit code that shells give for it.
const signalBase = 128

// handleSignals lasts until the process exits. Signals are caught and never ignored, since children would inherit that.
func (inv *invocation) handleSignals() {
	survivesHangup := underNohup()
	ends := make(chan os.Signal, 4)
	signal.Notify(ends, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	stops, continues := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(stops, syscall.SIGTSTP)
	signal.Notify(continues, syscall.SIGCONT)

	go func() {
		var terminated time.Time
		for count := 0; ; {
			received, _ := (<-ends).(syscall.Signal)
			switch {
			case received == syscall.SIGQUIT:
				// The runtime then prints its goroutines and exits.
				inv.reporter.Pause()
				signal.Reset(received)
				_ = syscall.Kill(os.Getpid(), received) // A process may always signal itself.
			case received == syscall.SIGHUP && survivesHangup:
			case received == syscall.SIGTERM && repeats(terminated, time.Now(), inv.line.Join != ""):
			default:
				count++
				if received == syscall.SIGTERM {
					terminated = time.Now()
				}
				inv.interrupt(received, count)
			}
		}
	}()
	go func() {
		for {
			select {
			case <-stops:
				inv.suspend(continues)
			case <-continues:
			}
			inv.reporter.Resume()
		}
	}()
}

// repeats reports whether a SIGTERM is a duplicate of the last one. timeout(1) signals its child and then at once
// its process group. Under --join, every SIGTERM asks for the same drain.
func repeats(last, now time.Time, joined bool) bool {
	const echo = 50 * time.Millisecond
	return !last.IsZero() && (joined || now.Sub(last) < echo)
}

// underNohup reports whether we were told to outlive our terminal.
func underNohup() bool {
	if !signal.Ignored(syscall.SIGHUP) {
		return false
	}
	tty, err := os.OpenFile("/dev/tty", os.O_RDONLY|syscall.O_NONBLOCK, 0)
	return err == nil && tty.Close() == nil
}

func (inv *invocation) interrupt(received syscall.Signal, count int) {
	inv.cancel(&protocol.Failure{
		Code:       signalBase + int(received),
		Type:       interruptedError,
		Message:    "Interrupted by " + unix.SignalName(received),
		Deliberate: true,
	})
	// Under --join, the first signal lets the running tasks finish, and their output too.
	if inv.line.Join == "" || count > 1 {
		inv.reporter.Impatient()
		for _, recording := range inv.recordings {
			recording.Impatient()
		}
	}
	if count == 2 {
		close(inv.hurry)
	}
}

// suspend stops the tasks and then this process, and returns when both go on.
func (inv *invocation) suspend(continues <-chan os.Signal) {
	inv.reporter.Pause()
	if session := inv.open.Load(); session != nil {
		session.Suspend()
		defer session.Resume()
	}
	// If our parent stopped first, the job may have been continued already.
	if len(continues) == 0 {
		_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP) // A process may always signal itself.
	}
	<-continues
}

// stdoutFailure is the failure of a run that cannot write its output.
func stdoutFailure(err error) *protocol.Failure {
	f := &protocol.Failure{Code: 1, Type: outputError, Deliberate: true}
	f.Message = "Cannot write to standard output: " + err.Error()
	if errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET) {
		f.Code, f.Type, f.Message = signalBase+int(syscall.SIGPIPE), closedError, "Standard output was closed"
	}
	return f
}

// endsQuietly reports whether the reader closed stdout early, as head does.
func endsQuietly(err error) bool { return protocol.AsFailure(err).Type == closedError }
