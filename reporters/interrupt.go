package reporters

import (
	"context"
	"os"
	"syscall"
	"time"
)

const (
	keyInterrupt = 0x03 // Ctrl-C
	// doublePress is the time within which a second Ctrl-C interrupts the run, whatever the task makes of it.
	doublePress = time.Second
)

// interruptKeys follows Ctrl-C while a task has the keyboard. The key goes to the task, since a debugger has its own
// use for it. The run is interrupted if the task then ends, or on a second press.
type interruptKeys struct {
	// pressed is when Ctrl-C was pressed, if that was the last key.
	pressed time.Time
	// signaled means that a second press has interrupted the run.
	signaled bool
}

// note takes the keys that go to the task.
func (k *interruptKeys) note(keys []byte) {
	for _, key := range keys {
		switch {
		case key != keyInterrupt:
			k.pressed = time.Time{}
		case time.Since(k.pressed) < doublePress:
			k.signaled = true
			interruptRun()
		default:
			k.pressed = time.Now()
		}
	}
}

// conclude reports whether Ctrl-C was the last key of an attempt that has ended. If so it interrupts the run, unless
// ctx has ended.
func (k *interruptKeys) conclude(ctx context.Context) (interrupted bool) {
	interrupted = !k.pressed.IsZero()
	if interrupted && !k.signaled && ctx.Err() == nil {
		interruptRun()
	}
	return interrupted
}

// interruptRun does what Ctrl-C does when no task has the keyboard.
func interruptRun() { _ = syscall.Kill(os.Getpid(), syscall.SIGINT) } // A process may always signal itself.
