package process

import (
	"runtime"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// inheritedSlack is 0 until RelaxTimers has changed it.
var inheritedSlack int

// RelaxTimers lets this process's timers fire up to a millisecond late. Go's monitor
// thread otherwise wakes every 20 µs for as long as system calls go on, which
// competes with the tasks. It is for the start of main.
func RelaxTimers() {
	const millisecond = 1_000_000
	slack, err := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	if err != nil || slack <= 0 || slack >= millisecond {
		return
	}
	if _, _, errno := syscall.AllThreadsSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, millisecond, 0); errno == 0 {
		inheritedSlack = slack
	}
}

// beforeSpawn is only set at the start of main.
var beforeSpawn = func() {}

// RelaxTimersAtFirstSpawn is RelaxTimers for a process that may start no other. Until it does, late timers would only
// slow it: an idle thread of Go's sleeps on one before it takes over a new goroutine.
func RelaxTimersAtFirstSpawn() { beforeSpawn = sync.OnceFunc(RelaxTimers) }

// useInheritedSlack gives the processes that this goroutine starts the timer slack that we inherited.
func useInheritedSlack() (undo func()) {
	beforeSpawn()
	if inheritedSlack == 0 {
		return func() {}
	}
	runtime.LockOSThread()
	own, _ := unix.PrctlRetInt(unix.PR_GET_TIMERSLACK, 0, 0, 0, 0)
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(inheritedSlack), 0, 0, 0)
	return func() {
		_ = unix.Prctl(unix.PR_SET_TIMERSLACK, uintptr(own), 0, 0, 0)
		runtime.UnlockOSThread()
	}
}
