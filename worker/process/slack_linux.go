package process

import (
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var (
	// slackMu keeps the slack from changing while a process is started.
	slackMu sync.RWMutex
	// inheritedSlack is 0 until RelaxTimersBy has changed it.
	inheritedSlack int
)

// RelaxTimersBy lets this process's timers fire that much late. Go's monitor thread otherwise wakes every 20 µs for as
// long as system calls go on, which competes with the tasks.
func RelaxTimersBy(late time.Duration) {
	slackMu.Lock()
	defer slackMu.Unlock()
	slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	if err != nil || slack <= 0 || slack >= int(late) {
		return
	}
	if _, _, errno := syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, uintptr(late), 0); errno == 0 {
		inheritedSlack = slack
	}
}

// useInheritedSlack gives this goroutine, and the processes that it starts, the timer slack that we inherited.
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
