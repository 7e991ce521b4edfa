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

// workerID is a worker, counted from 1, of a cluster's machine or of this one.
type workerID struct {
	machine string
	worker  int
}

// activity is what one worker is doing. It is idle without a task.
type activity struct {
	workerID
	task     *protocol.Task
	progress *protocol.Progress
	usage    *protocol.Usage
}

// runState is the state of a run, shared between the listener and the footer.
type runState struct {
	mu sync.Mutex
	// round is the current round of --watch, or the whole run. earlier sums up the rounds before it.
	round, earlier counts
	began          time.Time
	// stopping means that a failure or a cancel keeps the pending tasks from starting.
	stopping bool
	// started maps the ids of the running tasks to their workers.
	started map[string]workerID
	busy    map[workerID]*activity
}

func (s *runState) record(event *protocol.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch event.Type {
	case protocol.EventTasksScheduled:
		n := len(event.Scheduled)
		s.earlier, s.round = s.totals(), counts{scheduled: n, pending: n}
		s.began, s.stopping, s.started, s.busy = time.Now(), false, map[string]workerID{}, map[workerID]*activity{}
	case protocol.EventTaskStart:
		s.start(event)
	case protocol.EventProgress:
		if a := s.track(event); a != nil {
			a.progress = new(event.Progress)
		}
	case protocol.EventHeartbeat:
		if a := s.track(event); a != nil {
			a.usage = new(event.Usage)
		}
	case protocol.EventTaskFinish:
		s.end(event.Task)
		s.round.done++
	case protocol.EventTaskUpToDate:
		s.end(event.Task)
		s.round.upToDate++
	case protocol.EventTaskFromCache:
		s.end(event.Task)
		s.round.cached++
	case protocol.EventTaskFailed:
		s.end(event.Task)
		s.round.failed++
		s.stopping = true
	case protocol.EventTaskCanceled:
		s.end(event.Task)
		s.stopping = true
	default:
	}
}

func (s *runState) start(event *protocol.Event) {
	if _, again := s.started[event.Task.ID]; !again {
		s.round.pending--
		s.round.running++
	}
	s.freeWorker(event.Task)
	at := workerID{event.Machine, event.Worker}
	if s.started[event.Task.ID] = at; at.worker > 0 {
		s.busy[at] = &activity{workerID: at, task: event.Task}
	}
}

// track returns the lane of a running task, which may have moved to another worker.
func (s *runState) track(event *protocol.Event) *activity {
	if at, running := s.started[event.Task.ID]; running && event.Worker > 0 && at != (workerID{event.Machine, event.Worker}) {
		s.start(event)
	}
	return s.activityOf(event.Task)
}

func (s *runState) end(task *protocol.Task) {
	if _, started := s.started[task.ID]; !started {
		s.round.pending--
		return
	}
	s.freeWorker(task)
	delete(s.started, task.ID)
	s.round.running--
}

func (s *runState) freeWorker(task *protocol.Task) {
	if a := s.activityOf(task); a != nil {
		delete(s.busy, a.workerID)
	}
}

func (s *runState) activityOf(task *protocol.Task) *activity {
	if a := s.busy[s.started[task.ID]]; a != nil && a.task.ID == task.ID {
		return a
	}
	return nil
}

// rows returns this machine's workers up to the last busy one, and then the busy ones of other machines.
func (s *runState) rows() (rows []activity) {
	for _, at := range slices.SortedFunc(maps.Keys(s.busy), func(x, y workerID) int {
		return cmp.Or(cmp.Compare(x.machine, y.machine), cmp.Compare(x.worker, y.worker))
	}) {
		for at.machine == "" && len(rows) < at.worker-1 {
			rows = append(rows, activity{})
		}
		rows = append(rows, *s.busy[at])
	}
	return rows
}

func (s *runState) totals() counts {
	c := s.round
	c.done += s.earlier.done
	c.upToDate += s.earlier.upToDate
	c.cached += s.earlier.cached
	c.failed += s.earlier.failed
	return c
}

// snapshot returns the outcomes of all rounds, and the last one's other counts.
func (s *runState) snapshot() counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.totals()
}
