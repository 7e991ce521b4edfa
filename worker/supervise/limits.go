package supervise

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nadle-go/nadle/internal/procfs"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// LimitError is the Type of the Failure of an attempt that went over a limit.
const LimitError = "LimitError"

// samplePeriod leaves most of the promised 200 ms to a busy machine.
const samplePeriod = 25 * time.Millisecond

// limiter holds the lowest of an attempt's limits. A zero is no limit.
type limiter struct {
	protocol.Usage
	// written holds the limits as the user wrote them.
	written protocol.Limits
}

func newLimiter(attempt Attempt) (l limiter, err error) {
	for _, limits := range attempt.Limits {
		parsed, err := limits.Parse()
		if err != nil {
			return l, fmt.Errorf("It has %w.", err)
		}
		if lower(parsed.Memory, l.Memory) {
			l.Memory, l.written.Memory = parsed.Memory, withUnit(limits.Memory, " bytes")
		}
		if lower(parsed.CPU, l.CPU) {
			l.CPU, l.written.CPU = parsed.CPU, withUnit(limits.CPU, "ms")
		}
		if lower(limits.Processes, l.written.Processes) {
			l.written.Processes = limits.Processes
		}
	}
	if !process.Measures && l.Usage != (protocol.Usage{}) {
		return l, errors.New("This system cannot measure a task's memory or CPU time, so it cannot limit them.")
	}
	if attempt.Loading && l.CPU > 0 {
		// The extra second is for starting a host. A config that loops is still stopped.
		l.CPU += time.Second
	}
	return l, nil
}

// withUnit adds the default unit to a bare number.
func withUnit(limit, unit string) string {
	if strings.ContainsRune("0123456789. ", rune(limit[len(limit)-1])) {
		return strings.TrimSpace(limit) + unit
	}
	return limit
}

// fileMemory returns the bytes of memory that the files in the running attempt's sandbox take up.
func (t *tree) fileMemory() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current == nil || t.current.fileMemory == nil || closed(t.current.Exited()) {
		return 0
	}
	return t.current.fileMemory()
}

func lower[T int | int64 | time.Duration](next, known T) bool {
	return next > 0 && (known == 0 || next < known)
}

// enforce samples the tree until stopLimiter is called, and once more then. A tree that is over a limit is killed at
// once, since it could take more during a grace period.
func (l limiter) enforce(t *tree, abort context.CancelCauseFunc) (stopLimiter func()) {
	if l == (limiter{}) {
		return func() {}
	}
	before, _ := t.usage()
	stopped, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(samplePeriod)
		defer ticker.Stop()
		for last := false; !last; {
			select {
			case <-ticker.C:
			case <-stopped:
				last = true
			}
			now, members := t.usage()
			now.CPU -= before.CPU
			if excess := l.excess(now, members, t.fileMemory()); excess != "" {
				abort(failf(LimitError, "%s", excess))
				t.killNow()
			}
		}
	}()
	return sync.OnceFunc(func() {
		close(stopped)
		<-done
	})
}

// excess says which limit is exceeded, if any. fileMemory is that in the attempt's own files.
func (l limiter) excess(now protocol.Usage, members []process.Info, fileMemory int64) string {
	const format = "It went over its %s limit of %s, with %s."
	if limit := l.written.Processes; limit > 0 && len(members) > limit {
		return fmt.Sprintf(format, "processes", strconv.Itoa(limit), strconv.Itoa(len(members))+" at once")
	}
	if l.CPU > 0 && now.CPU > l.CPU {
		return fmt.Sprintf(format, "cpu", l.written.CPU, now.CPU.Round(time.Millisecond))
	}
	if l.Memory > 0 && now.Memory+fileMemory > l.Memory {
		// Resident sizes count a shared page many times, so measure again, exactly.
		var used int64
		for _, member := range members {
			used += member.Share()
			if fileMemory > 0 {
				fileMemory -= min(fileMemory, mapped(member.PID))
			}
		}
		used += fileMemory
		if used > l.Memory {
			return fmt.Sprintf(format, "memory", l.written.Memory, fmt.Sprintf("%.1fMB", float64(used)/(1<<20)))
		}
	}
	return ""
}

// mapped returns how much of a process's share is of files in memory, which must not count twice.
func mapped(pid int) int64 {
	// One that has ended maps nothing.
	rollup, _ := os.ReadFile(fmt.Sprintf("/proc/%d/smaps_rollup", procfs.Shown(pid)))
	_, rest, _ := strings.Cut(string(rollup), "\nPss_Shmem:")
	var size int64
	_, _ = fmt.Sscan(rest, &size)
	return size << 10
}
