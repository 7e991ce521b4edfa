package reporters

import (
	"cmp"
	"maps"
	"slices"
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

// seat is a worker, counted from 1, of a cluster's machine or of this one.
type seat struct {
	machine string
	worker  int
}

// lane is what one worker is doing. It is idle without a task.
type lane struct {
	seat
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
	started map[string]seat
	lanes   map[seat]*lane
}

func (b *board) record(event *protocol.Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch event.Type {
	case protocol.EventTasksScheduled:
		n := len(event.Scheduled)
		b.earlier, b.round = b.totals(), counts{scheduled: n, pending: n}
		b.began, b.stopping, b.started, b.lanes = time.Now(), false, map[string]seat{}, map[seat]*lane{}
	case protocol.EventTaskStart:
		b.start(event)
	case protocol.EventProgress:
		if lane := b.follow(event); lane != nil {
			lane.progress = new(event.Progress)
		}
	case protocol.EventHeartbeat:
		if lane := b.follow(event); lane != nil {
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

func (b *board) start(event *protocol.Event) {
	if _, again := b.started[event.Task.ID]; !again {
		b.round.pending--
		b.round.running++
	}
	b.vacate(event.Task)
	at := seat{event.Machine, event.Worker}
	if b.started[event.Task.ID] = at; at.worker > 0 {
		b.lanes[at] = &lane{seat: at, task: event.Task}
	}
}

// follow returns the lane of a running task, which may have moved to another worker.
func (b *board) follow(event *protocol.Event) *lane {
	if at, running := b.started[event.Task.ID]; running && event.Worker > 0 && at != (seat{event.Machine, event.Worker}) {
		b.start(event)
	}
	return b.laneOf(event.Task)
}

func (b *board) settle(task *protocol.Task) {
	if _, started := b.started[task.ID]; !started {
		b.round.pending--
		return
	}
	b.vacate(task)
	delete(b.started, task.ID)
	b.round.running--
}

func (b *board) vacate(task *protocol.Task) {
	if lane := b.laneOf(task); lane != nil {
		delete(b.lanes, lane.seat)
	}
}

func (b *board) laneOf(task *protocol.Task) *lane {
	if lane := b.lanes[b.started[task.ID]]; lane != nil && lane.task.ID == task.ID {
		return lane
	}
	return nil
}

// rows returns this machine's workers up to the last busy one, and then the busy ones of other machines.
func (b *board) rows() (rows []lane) {
	for _, at := range slices.SortedFunc(maps.Keys(b.lanes), func(x, y seat) int {
		return cmp.Or(cmp.Compare(x.machine, y.machine), cmp.Compare(x.worker, y.worker))
	}) {
		for at.machine == "" && len(rows) < at.worker-1 {
			rows = append(rows, lane{})
		}
		rows = append(rows, *b.lanes[at])
	}
	return rows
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
