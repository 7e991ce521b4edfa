package reporters

import (
	"sync"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// counts are the numbers of tasks in each status.
type counts struct {
	// pending tasks are scheduled and have not started.
	scheduled, pending, running    int
	done, upToDate, cached, failed int
}

// lane is what one worker is doing. It is idle without a task.
type lane struct {
	task     *protocol.Task
	progress *protocol.Progress
	usage    *protocol.Usage
}

// board is the state of a run, shared between the listener and the footer.
type board struct {
	mu sync.Mutex
	// round is the current round of --watch, or the whole run. earlier sums up the rounds before it.
	round, earlier counts
	began          time.Time
	// stopping means that a failure or a cancel keeps the pending tasks from starting.
	stopping bool
	// started maps the ids of the running tasks to their workers.
	started map[string]int
	// lanes is indexed by worker, from 0.
	lanes []lane
}

func (b *board) record(event *protocol.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch event.Type {
	case protocol.EventTasksScheduled:
		n := len(event.Scheduled)
		b.earlier, b.round = b.totals(), counts{scheduled: n, pending: n}
		b.began, b.stopping, b.started, b.lanes = time.Now(), false, map[string]int{}, nil
	case protocol.EventTaskStart:
		b.start(event.Task, event.Worker)
	case protocol.EventProgress:
		if lane := b.laneOf(event.Task); lane != nil {
			lane.progress = new(event.Progress)
		}
	case protocol.EventHeartbeat:
		if lane := b.laneOf(event.Task); lane != nil {
			lane.usage = new(event.Usage)
		}
	case protocol.EventTaskFinish:
		b.settle(event.Task)
		b.round.done++
	case protocol.EventTaskUpToDate:
		b.settle(event.Task)
		b.round.upToDate++
	case protocol.EventTaskFromCache:
		b.settle(event.Task)
		b.round.cached++
	case protocol.EventTaskFailed:
		b.settle(event.Task)
		b.round.failed++
		b.stopping = true
	case protocol.EventTaskCanceled:
		b.settle(event.Task)
		b.stopping = true
	default:
	}
}

func (b *board) start(task *protocol.Task, worker int) {
	if _, again := b.started[task.ID]; !again {
		b.round.pending--
		b.round.running++
	}
	if previous := b.laneOf(task); previous != nil {
		*previous = lane{}
	}
	b.started[task.ID] = worker
	for len(b.lanes) < worker {
		b.lanes = append(b.lanes, lane{})
	}
	if worker > 0 {
		b.lanes[worker-1] = lane{task: task}
	}
}

func (b *board) settle(task *protocol.Task) {
	if _, started := b.started[task.ID]; !started {
		b.round.pending--
		return
	}
	if current := b.laneOf(task); current != nil {
		*current = lane{}
	}
	delete(b.started, task.ID)
	b.round.running--
}

func (b *board) laneOf(task *protocol.Task) *lane {
	if worker := b.started[task.ID]; worker > 0 {
		if lane := &b.lanes[worker-1]; lane.task != nil && lane.task.ID == task.ID {
			return lane
		}
	}
	return nil
}

func (b *board) totals() counts {
	c := b.round
	c.done += b.earlier.done
	c.upToDate += b.earlier.upToDate
	c.cached += b.earlier.cached
	c.failed += b.earlier.failed
	return c
}

// snapshot returns the outcomes of all rounds, and the last one's other counts.
func (b *board) snapshot() counts {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.totals()
}
