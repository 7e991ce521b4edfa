// Package awake measures time in a way that survives a suspend, so that no limit runs out because of Ctrl-Z.
package awake

import (
	"sync"
	"time"
)

const (
	// Step is how often code that waits must read its Clock.
	Step = 100 * time.Millisecond
	// maxGap is the most that the time between two readings counts for. A longer gap means that this process was stopped.
	maxGap = Step * 3 / 2
)

// Clock counts the time during which this process was running and the Clock was not paused.
// The zero value is ready, and is safe for concurrent use.
type Clock struct {
	mu       sync.Mutex
	lastRead time.Time
	elapsed  time.Duration
	paused   bool
}

// Now returns a reading. Only the difference between two readings has a meaning.
func (c *Clock) Now() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if !c.paused {
		c.elapsed += min(now.Sub(c.lastRead), maxGap)
	}
	c.lastRead = now
	return c.elapsed
}

// Pause stops or restarts the Clock. It is for a process that keeps running while its tasks are suspended.
func (c *Clock) Pause(paused bool) {
	c.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.paused = paused
}

// Sleep waits for d on this Clock, and reports false if stop was closed first.
func (c *Clock) Sleep(d time.Duration, stop <-chan struct{}) bool {
	for until := c.Now() + d; d > 0; d = until - c.Now() {
		select {
		case <-time.After(min(max(d, time.Millisecond), Step)):
		case <-stop:
			return false
		}
	}
	return true
}
