package run

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// lookout checks the files of a plan's tasks ahead of the schedule, on all cores,
// whatever the number of workers. What it saw counts only until it is stopped,
// which must happen before any user code runs.
type lookout struct {
	glances []func() *cache.Glance
	stopped atomic.Bool
}

func lookAhead(c *cache.Cache, tasks []protocol.ScheduledTask) *lookout {
	l := &lookout{glances: make([]func() *cache.Glance, len(tasks))}
	for i, scheduled := range tasks {
		l.glances[i] = sync.OnceValue(func() *cache.Glance { return c.Glance(scheduled.Task) })
	}
	// The scheduler takes the last core, and glances itself at what it needs first.
	// The others start from the far end, so that it seldom waits for one of them.
	var taken atomic.Int64
	for range min(runtime.GOMAXPROCS(0), len(tasks)) - 1 {
		go func() {
			for i := len(tasks) - int(taken.Add(1)); i >= 0 && !l.stopped.Load(); i = len(tasks) - int(taken.Add(1)) {
				l.glances[i]()
			}
		}()
	}
	return l
}

// active is false for a nil lookout too.
func (l *lookout) active() bool { return l != nil && !l.stopped.Load() }

func (l *lookout) stop() {
	if l != nil {
		l.stopped.Store(true)
	}
}
