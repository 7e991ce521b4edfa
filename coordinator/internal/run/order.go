package run

import (
	"cmp"
	"container/heap"
	"slices"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// longestFirst reorders a Schedule's ready tasks: the one with the longest path
// ahead of it goes first, since that path decides when the run ends. Ties keep
// their order.
type longestFirst struct {
	Schedule
	ahead   []time.Duration
	ready   readyTasks
	arrived int
}

// longestPathFirst also returns the tasks in the order in which they are likely to start. Both are the plan's own if no
// task of it has a recorded duration.
func longestPathFirst(plan Plan, recorded durations) (Schedule, []protocol.ScheduledTask) {
	own := make([]time.Duration, len(plan.Tasks))
	var total, known time.Duration
	for i, scheduled := range plan.Tasks {
		if own[i] = recorded[scheduled.Task.ID]; own[i] > 0 {
			total, known = total+own[i], known+1
		}
	}
	if known == 0 {
		return plan.Schedule, plan.Tasks
	}
	for i, scheduled := range plan.Tasks {
		if own[i] == 0 && scheduled.Task.Body != protocol.BodyNone {
			own[i] = total / known
		}
	}
	ahead, order := pathsAhead(plan.Tasks, own), make([]int, len(own))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(i, j int) int { return cmp.Compare(ahead[j], ahead[i]) })
	tasks := make([]protocol.ScheduledTask, len(order))
	for place, i := range order {
		tasks[place] = plan.Tasks[i]
	}
	return &longestFirst{Schedule: plan.Schedule, ahead: ahead}, tasks
}

// pathsAhead returns for each task its own duration plus its dependents' longest path.
func pathsAhead(tasks []protocol.ScheduledTask, own []time.Duration) []time.Duration {
	dependents := make([]int, len(tasks))
	for _, task := range tasks {
		for _, dependency := range task.Dependencies {
			dependents[dependency]++
		}
	}
	var settled []int
	for i, count := range dependents {
		if count == 0 {
			settled = append(settled, i)
		}
	}
	ahead := make([]time.Duration, len(tasks))
	for ; len(settled) > 0; settled = settled[1:] {
		i := settled[0]
		ahead[i] += own[i]
		for _, dependency := range tasks[i].Dependencies {
			ahead[dependency] = max(ahead[dependency], ahead[i])
			dependents[dependency]--
			if dependents[dependency] == 0 {
				settled = append(settled, dependency)
			}
		}
	}
	return ahead
}

func (s *longestFirst) Next() (int, bool) {
	for i, ok := s.Schedule.Next(); ok; i, ok = s.Schedule.Next() {
		s.arrived++
		heap.Push(&s.ready, readyTask{index: i, arrival: s.arrived, ahead: s.ahead[i]})
	}
	if len(s.ready) == 0 {
		return 0, false
	}
	return heap.Pop(&s.ready).(readyTask).index, true
}

type readyTask struct {
	index, arrival int
	ahead          time.Duration
}

// readyTasks is a heap.Interface.
type readyTasks []readyTask

func (r readyTasks) Len() int      { return len(r) }
func (r readyTasks) Swap(i, j int) { r[i], r[j] = r[j], r[i] }

func (r readyTasks) Less(i, j int) bool {
	return r[i].ahead > r[j].ahead || r[i].ahead == r[j].ahead && r[i].arrival < r[j].arrival
}

func (r *readyTasks) Push(task any) { *r = append(*r, task.(readyTask)) }

func (r *readyTasks) Pop() any {
	last := (*r)[len(*r)-1]
	*r = (*r)[:len(*r)-1]
	return last
}
