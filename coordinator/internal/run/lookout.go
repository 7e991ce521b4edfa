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
// which must happen before any user code runs and before any restore.
type lookout struct {
	survey  *cache.Survey
	tasks   []protocol.ScheduledTask
	glances []glance
	stopped atomic.Bool
	helpers sync.WaitGroup
}

type glance struct {
	taken sync.Once
	saw   *cache.Glance
}

// lookAhead returns nil if there is nothing to see.
func lookAhead(survey *cache.Survey, tasks []protocol.ScheduledTask) *lookout {
	if survey == nil {
		return nil
	}
	l := &lookout{survey: survey, tasks: tasks, glances: make([]glance, len(tasks))}
	// The scheduler takes the last core, and glances itself at what it needs first.
	// The others start from the far end, so that it seldom waits for one of them.
	var taken atomic.Int64
	for range min(runtime.GOMAXPROCS(0), len(tasks)) - 1 {
		l.helpers.Go(func() {
			for i := len(tasks) - int(taken.Add(1)); i >= 0 && !l.stopped.Load(); i = len(tasks) - int(taken.Add(1)) {
				l.glance(i)
			}
		})
	}
	return l
}

func (l *lookout) glance(i int) *cache.Glance {
	one := &l.glances[i]
	one.taken.Do(func() { one.saw = l.survey.Glance(l.tasks[i].Task) })
	return one.saw
}

// active is false for a nil lookout too.
func (l *lookout) active() bool { return l != nil && !l.stopped.Load() }

func (l *lookout) stop() { l.stopped.Store(true) }

func (l *lookout) close() {
	if l != nil {
		l.stop()
		l.helpers.Wait()
		l.survey.Close()
	}
}
