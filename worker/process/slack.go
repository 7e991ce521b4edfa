package process

import (
	"time"

	"golang.org/x/sys/unix"
)

// RelaxTimers is RelaxTimersBy a millisecond.
func RelaxTimers() { RelaxTimersBy(time.Millisecond) }

// sleepExactly is time.Sleep for a pause that is shorter than relaxed timers allow. A signal may end it early.
func sleepExactly(pause time.Duration) {
	defer useInheritedSlack()()
	_, _ = unix.Select(0, nil, nil, nil, new(unix.NsecToTimeval(int64(pause))))
}
