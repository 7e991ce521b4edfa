package graph

import (
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// Where many workspaces lack a task, the search past them can reach most of the project, and each task would get an
// edge to nearly every other. So a long list leaves out the tasks that others in it already wait for.
const (
	// maxPlainList is the length up to which a list is left as it is.
	maxPlainList = 32
	// stepsPerTask bounds the search for such tasks. One that it misses only keeps its edge.
	stepsPerTask = 64
)

// nearest returns the nearest existing tasks that a placeholder depends on. The caller holds r.mu.
func (r *Registry) nearest(p *Placeholder) *taskList {
	if list := r.lists[p]; list != nil {
		return list
	}
	list, listed := &taskList{}, map[*protocol.Task]bool{}
	for _, s := range p.steps {
		tasks := []*protocol.Task{s.task}
		if s.task == nil {
			next := r.nearest(s.placeholder)
			tasks, list.shortened = next.tasks, max(list.shortened, next.shortened)
		}
		for _, task := range tasks {
			if !listed[task] {
				listed[task], list.tasks = true, append(list.tasks, task)
			}
		}
	}
	if len(list.tasks) > max(maxPlainList, 2*list.shortened) {
		list.tasks = r.withoutImplied(list.tasks)
		list.shortened = len(list.tasks)
	}
	r.lists[p] = list
	return list
}

// taskList remembers its length after it was last shortened, so that one which cannot be is seldom searched.
type taskList struct {
	tasks     []*protocol.Task
	shortened int
}

// withoutImplied drops each task that another in the list already waits for. A task that the request leaves out waits
// for nothing, so a path through it does not count, unless it leads to a task that is left out too.
func (r *Registry) withoutImplied(tasks []*protocol.Task) []*protocol.Task {
	for _, task := range tasks {
		r.edgesOf(task)
	}
	upstream := r.upstreamOf(tasks, nil)
	awaited := upstream
	if r.leftOut != nil {
		awaited = r.upstreamOf(tasks, r.leftOut)
	}
	return slices.DeleteFunc(tasks, func(task *protocol.Task) bool {
		// A service runs only as long as the tasks that have an edge to it.
		return task.Service == nil && (awaited[task] || upstream[task] && r.leftOut != nil && r.leftOut(task))
	})
}

// upstreamOf marks what lies upstream of the tasks, without going past one for which stop, which may be nil, holds.
// It only follows an edge to a task whose own edges were complete earlier, so a cycle is never marked whole.
func (r *Registry) upstreamOf(tasks []*protocol.Task, stop func(*protocol.Task) bool) map[*protocol.Task]bool {
	found := map[*protocol.Task]bool{}
	pending := slices.Clone(tasks)
	for steps := stepsPerTask * len(tasks); len(pending) > 0 && steps > 0; pending = pending[1:] {
		if stop != nil && stop(pending[0]) {
			continue
		}
		from := r.edges[pending[0]]
		for _, next := range from.Upstream {
			if to := r.edges[next]; to != nil && to.rank > 0 && to.rank < from.rank && !found[next] {
				found[next], pending = true, append(pending, next)
			}
		}
		steps -= len(from.Upstream)
	}
	return found
}

// leaveOut makes the edges anew for a request that does not run some tasks.
func (r *Registry) leaveOut(leftOut func(*protocol.Task) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.leftOut = leftOut
	clear(r.edges)
	clear(r.lists)
}

// eachNearest visits the tasks of nearest, without making lists. It skips the placeholders that are in seen.
func eachNearest(p *Placeholder, seen map[*Placeholder]bool, visit func(*protocol.Task)) {
	if seen[p] {
		return
	}
	seen[p] = true
	for _, s := range p.steps {
		if s.task != nil {
			visit(s.task)
		} else {
			eachNearest(s.placeholder, seen, visit)
		}
	}
}
