package process

import (
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

var (
	// slackMu keeps the slack from changing while a process is started.
	slackMu sync.RWMutex
	// inheritedSlack is 0 until RelaxTimers has changed it.
	inheritedSlack int
)

// RelaxTimers lets this process's timers fire up to 4 ms late. Go's monitor
// thread otherwise wakes every 20 µs for as long as system calls go on, which
// competes with the tasks.
func RelaxTimers() {
	const relaxed = 4_000_000 // in nanoseconds
	slackMu.Lock()
	defer slackMu.Unlock()
	slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	if err != nil || slack <= 0 || slack >= relaxed {
		return
	}
	if _, _, errno := syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, relaxed, 0); errno == 0 {
		inheritedSlack = slack
	}
}

// useInheritedSlack gives the processes that this goroutine starts the timer slack that we inherited.
func useInheritedSlack() (undo func()) {
	slackMu.RLock()
	if inheritedSlack == 0 {
		return slackMu.RUnlock
	}
	runtime.LockOSThread()
	own, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(inheritedSlack), 0, 0, 0)
	return func() {
		_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(own), 0, 0, 0)
		runtime.UnlockOSThread()
		slackMu.RUnlock()
	}
}
