package supervise

import (
	"sync"
	"time"
)

// clock measures the time during which the run was not suspended.
type clock struct {
	mu       sync.Mutex
	pausedAt time.Time
	paused   time.Duration
}

func (c *clock) pause(paused bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.pausedAt.IsZero() {
		c.paused += time.Since(c.pausedAt)
		c.pausedAt = time.Time{}
	}
	if paused {
		c.pausedAt = time.Now()
	}
}

func (c *clock) now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.pausedAt.IsZero() {
		return c.pausedAt.Add(-c.paused)
	}
	return time.Now().Add(-c.paused)
}

// sleep waits for d on this clock, and reports false if stop was closed first.
func (c *clock) sleep(d time.Duration, stop <-chan struct{}) bool {
	for until := c.now().Add(d); d > 0; d = until.Sub(c.now()) {
		select {
		case <-time.After(max(d, time.Millisecond)):
		case <-stop:
			return false
		}
	}
	return true
}

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }
