package watch

import (
	"sync"
	"time"

	"github.com/nadle-go/nadle/tasks/fileset"
)

// clockTick is how far a file's time may lag behind the clock.
const clockTick = 20 * time.Millisecond

// Activity records when each task of a round was running. A change to a task's
// declared outputs in that time is taken for the task's own.
type Activity struct {
	outputs []*fileset.Set
	notify  func()

	mu           sync.Mutex
	began, ended map[int]time.Time
}

// Begin notes that the plan's task i is about to start.
func (a *Activity) Begin(i int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.began[i] = time.Now()
}

// End notes that it has succeeded. One that did not counts as running to the round's end.
func (a *Activity) End(i int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ended[i] = time.Now()
	// Scan now, since a deletion can only be dated by the scans before and after it.
	a.notify()
}

// wrote reports whether path is an output of a task that ran between from and to.
func (a *Activity) wrote(path string, from, to time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, outputs := range a.outputs {
		began, ended := a.began[i], a.ended[i]
		ran := !began.IsZero() && began.Before(to.Add(clockTick)) && (ended.IsZero() || !ended.Before(from))
		if ran && outputs != nil && outputs.Match(path) {
			return true
		}
	}
	return false
}

// justBegan reports whether a task started less than grace before moment.
func (a *Activity) justBegan(moment time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, began := range a.began {
		if since := moment.Sub(began); since > -clockTick && since < grace {
			return true
		}
	}
	return false
}
