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
	// skipped tasks have an onlyIf that did not hold. unneeded services had no dependent that had to run.
	skipped, unneeded int
}

// workerID names a worker. The machine is empty for this one.
type workerID struct {
	machine string
	worker  int
}

func workerOf(event *protocol.Event) workerID { return workerID{event.Machine, event.Worker} }

// activity is what one worker is doing. An idle one has no task.
type activity struct {
	workerID
	task     *protocol.Task
	progress *protocol.Progress
	usage    *protocol.Usage
}

// runState is written by the listener, which may read it without the lock, and read by the footer.
type runState struct {
	mu sync.Mutex
	// round is the current round of --watch, or the whole run. earlier sums up the rounds before it.
	round, earlier counts
	began          time.Time
	// stopping means that a failure or a cancel keeps the pending tasks from starting.
	stopping bool
	// started maps the ids of the running tasks to their workers.
	started map[string]workerID
	// ended holds the ids of the services that have an outcome. They may start again.
	ended map[string]bool
	busy  map[workerID]*activity
}

func (s *runState) record(event *protocol.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch event.Type {
	case protocol.EventTasksScheduled:
		n := len(event.Scheduled)
		s.earlier, s.round = s.totals(), counts{scheduled: n, pending: n}
		s.began, s.stopping, s.started, s.busy = time.Now(), false, map[string]workerID{}, map[workerID]*activity{}
		s.ended = map[string]bool{}
		for _, scheduled := range event.Scheduled {
			if scheduled.Running {
				s.start(&protocol.Event{Task: scheduled.Task})
			}
		}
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
	case protocol.EventTaskSkipped:
		s.end(event.Task)
		if event.Unneeded {
			s.round.unneeded++
		} else {
			s.round.skipped++
		}
	case protocol.EventTaskFailed:
		s.end(event.Task)
		s.round.failed++
		s.stopping = true
	case protocol.EventTaskCanceled:
		s.end(event.Task)
		s.stopping = true
	}
}

func (s *runState) start(event *protocol.Event) {
	if _, again := s.started[event.Task.ID]; !again {
		if s.ended[event.Task.ID] {
			s.round.scheduled++
		} else {
			s.round.pending--
		}
		s.round.running++
	}
	s.freeWorker(event.Task)
	s.started[event.Task.ID] = workerOf(event)
	if event.Worker > 0 {
		s.busy[workerOf(event)] = &activity{workerID: workerOf(event), task: event.Task}
	}
}

// track returns the activity of a running task, which may have moved to another worker.
func (s *runState) track(event *protocol.Event) *activity {
	if at, running := s.started[event.Task.ID]; running && event.Worker > 0 && at != workerOf(event) {
		s.start(event)
	}
	return s.activityOf(event.Task)
}

func (s *runState) end(task *protocol.Task) {
	if task.Service != nil {
		s.ended[task.ID] = true
	}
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

// totals returns the outcomes of all rounds, with the last round's other counts.
func (s *runState) totals() counts {
	c := s.round
	c.done += s.earlier.done
	c.upToDate += s.earlier.upToDate
	c.cached += s.earlier.cached
	c.skipped += s.earlier.skipped
	c.unneeded += s.earlier.unneeded
	c.failed += s.earlier.failed
	return c
}

// isFlaky reports whether an event is of a task that passed only on a retry.
func isFlaky(event *protocol.Event) bool {
	return event.Type == protocol.EventTaskFinish && event.Attempts > 1
}
