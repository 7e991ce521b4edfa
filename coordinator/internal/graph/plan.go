package graph

import (
	"cmp"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// Request says what to plan.
type Request struct {
	Tasks    []Match
	Excluded []*protocol.Task
	// Implicit adds edges between namesakes, which are tasks of one name in different workspaces: from a task to those
	// in the workspaces that its own depends on, and from a requested root task to all.
	Implicit bool
	// Narrow keeps a root task from bringing along a namesake that is not among Tasks.
	Narrow bool
	// Only leaves out every dependency that is not requested itself.
	Only bool
}

// Plan is the requested tasks and all that they need.
type Plan struct {
	Nodes []Node
	// Roots are the tasks that run for their own sake: the requested ones and,
	// where no edge leads to them, their namesakes.
	Roots []int
}

// Node is a task of a Plan.
type Node struct {
	Task *protocol.Task
	// Dependencies are indexes into Plan.Nodes. The first Declared of them come from dependsOn, and the rest are implicit.
	Dependencies []int
	Declared     int
	// Excluded are the dependencies that the request left out.
	Excluded []*protocol.Task
	// Requested marks a task that the user named, which gets the arguments.
	Requested bool
	// Args are those of its Match.
	Args []string
	// With holds the indexes of the tasks that a service brings along.
	With []int
	// Kept marks a service that runs until the run is stopped, and not only for its dependents.
	Kept bool
	// stage numbers the group of the first root that needs the task. It never falls from one node to the next.
	stage int
}

// Plan discovers what the request needs. It fails on a task that is misconfigured,
// on a dependency that does not exist, and then on a cycle.
func (r *Registry) Plan(request Request) (*Plan, error) {
	p := r.discover(request)
	if err := cmp.Or(p.err, p.cycle); err != nil {
		return nil, err
	}
	p.markKept()
	return &p.Plan, nil
}

type planner struct {
	Plan
	registry               *Registry
	implicit, narrow, only bool
	// stage counts the groups so far, and group is the last of them.
	stage int
	group *group
	marks map[*protocol.Task]*mark
	// err and cycle are the first of their kinds. Discovery goes on past them.
	err, cycle error
}

// mark is what the planner knows of a task.
type mark struct {
	task *protocol.Task
	// index is the task's place in the plan, or -1.
	index int
	args  []string
	// listedBy is the last task to list this one as a dependency, which keeps an edge from repeating.
	listedBy                                  *mark
	excluded, wanted, requested, rooted, open bool
}

func (r *Registry) discover(request Request) *planner {
	p := &planner{registry: r, implicit: request.Implicit, narrow: request.Narrow, marks: map[*protocol.Task]*mark{}}
	// Most runs take a good part of all tasks. Pages that stay untouched cost nothing.
	p.Nodes = make([]Node, 0, min(len(r.all), 4096))
	if p.only = request.Only; p.only {
		request.Tasks = onlyNamed(request.Tasks)
	}
	for _, task := range request.Excluded {
		p.mark(task).excluded = true
	}
	for _, match := range request.Tasks {
		m := p.mark(match.Task)
		m.wanted, m.requested = true, m.requested || !match.Unnamed
		if !match.Unnamed && match.Args != nil && m.args == nil {
			m.args = *match.Args
		}
	}
	if request.Only || len(request.Excluded) > 0 {
		r.leaveOut(p.leavesOut)
	}
	for _, match := range request.Tasks {
		if p.addRoot(match.Task, match.group) && !p.implicit && match.group == nil {
			for _, namesake := range p.namesakes(match.Task) {
				p.addRoot(namesake, nil)
			}
		}
	}
	return p
}

// leavesOut reports whether a task does not run as the dependency of a workspace's task.
func (p *planner) leavesOut(task *protocol.Task) bool {
	m := p.marks[task]
	return m != nil && m.excluded || p.only && (m == nil || !m.wanted)
}

// onlyNamed drops the tasks that were requested in place of a script that a workspace lacks.
func onlyNamed(matches []Match) []Match {
	return slices.DeleteFunc(slices.Clone(matches), func(match Match) bool {
		return match.Unnamed && match.group != nil && match.group.name != match.Task.Name
	})
}

// hasNamesakes reports whether a request for a task also stands for those of its name in the other workspaces.
func (r *Registry) hasNamesakes(task *protocol.Task) bool {
	return task.Workspace == protocol.RootWorkspace && !task.Script && !r.RootIsLinked
}

// namesakes returns the other workspaces' tasks that run with a requested task of the root.
func (p *planner) namesakes(task *protocol.Task) []*protocol.Task {
	if !p.registry.hasNamesakes(task) || !p.mark(task).requested {
		return nil
	}
	namesakes := p.registry.namesakes[task.Name]
	if p.narrow {
		return slices.DeleteFunc(slices.Clone(namesakes), func(t *protocol.Task) bool { return !p.mark(t).wanted })
	}
	return namesakes
}

func (p *planner) mark(task *protocol.Task) *mark {
	m := p.marks[task]
	if m == nil {
		m = &mark{task: task, index: -1}
		p.marks[task] = m
	}
	return m
}

// addRoot reports whether the task is a new root.
func (p *planner) addRoot(task *protocol.Task, group *group) bool {
	root := p.mark(task)
	if root.excluded || root.rooted {
		return false
	}
	root.rooted = true
	if group == nil || group != p.group {
		p.stage, p.group = p.stage+1, group
	}
	if root.index < 0 {
		p.enter(root)
		p.addCompanions(root.index)
	}
	p.Roots = append(p.Roots, root.index)
	return true
}

// enter gives a task its node, and then enters its new dependencies. The task is open meanwhile.
func (p *planner) enter(m *mark) {
	task := m.task
	if task.Invalid != "" {
		p.fail(protocol.Failf(protocol.ConfigurationError, "%s", task.Invalid))
	}
	if _, err := task.Limits.Parse(); err != nil {
		p.fail(protocol.Failf(protocol.ConfigurationError, "Task %s has %v.", task.Label, err))
	}
	pending := make([]*mark, 0, 8)
	var excluded []*protocol.Task
	add := func(dependency *protocol.Task) {
		// The namesakes of a root task count as requested.
		namesake := task.Workspace == protocol.RootWorkspace && dependency.Name == task.Name
		if d := p.mark(dependency); d.excluded || p.only && !d.wanted && !namesake {
			excluded = append(excluded, dependency)
		} else if d.listedBy != m {
			d.listedBy = m
			pending = append(pending, d)
		}
	}
	edges := p.registry.Edges(task)
	p.fail(edges.err)
	for _, dependency := range edges.Declared {
		add(dependency)
	}
	declared := len(pending)
	if p.implicit {
		for _, namesake := range append(slices.Clip(edges.Implicit), p.namesakes(task)...) {
			add(namesake)
		}
	}
	m.index, m.open = len(p.Nodes), true
	p.Nodes = append(p.Nodes, Node{
		Task: task, Dependencies: make([]int, 0, len(pending)), Declared: declared,
		Excluded: excluded, Requested: m.requested, Args: m.args, stage: p.stage,
	})
	for _, next := range pending {
		if next.index < 0 {
			p.enter(next)
		} else if next.open && p.cycle == nil {
			p.cycle = p.cycleError(next)
		}
		p.Nodes[m.index].Dependencies = append(p.Nodes[m.index].Dependencies, next.index)
	}
	m.open = false
}

func (p *planner) fail(err error) { p.err = cmp.Or(p.err, err) }

func (p *planner) cycleError(again *mark) error {
	var ids []string
	for _, node := range p.Nodes[again.index:] {
		if p.marks[node.Task].open {
			ids = append(ids, node.Task.ID)
		}
	}
	ids = append(ids, again.task.ID)
	return protocol.Failf(protocol.CyclicDependencyError,
		"Cycle detected in task %s. Please resolve the cycle before executing tasks.", strings.Join(ids, " → "))
}

// Affected narrows the plan to the tasks of the given workspaces, by id, and all
// that those need. They keep their edges, their order and their arguments.
func (p *Plan) Affected(workspaces map[string]bool) *Plan {
	var seeds []int
	for i, node := range p.Nodes {
		if workspaces[node.Task.Workspace] {
			seeds = append(seeds, i)
		}
	}
	kept := reach(len(p.Nodes), seeds, p.alongside)
	narrow := &Plan{}
	moved := make([]int, len(p.Nodes))
	for i, node := range p.Nodes {
		if kept[i] {
			moved[i] = len(narrow.Nodes)
			node.Dependencies, node.With = slices.Clone(node.Dependencies), slices.Clone(node.With)
			narrow.Nodes = append(narrow.Nodes, node)
		}
	}
	for _, node := range narrow.Nodes {
		for j, dependency := range node.Dependencies {
			node.Dependencies[j] = moved[dependency]
		}
		for j, companion := range node.With {
			node.With[j] = moved[companion]
		}
	}
	for _, root := range p.Roots {
		if kept[root] {
			narrow.Roots = append(narrow.Roots, moved[root])
		}
	}
	return narrow
}

// Brings returns the tasks that a request for this one would make it wait for.
func (r *Registry) Brings(task *protocol.Task, implicit bool) []*protocol.Task {
	if implicit && r.hasNamesakes(task) {
		return slices.Concat(r.Edges(task).Declared, r.namesakes[task.Name])
	}
	return r.Edges(task).All(implicit)
}

// needed marks the given nodes and all that they depend on, however indirectly.
func (p *Plan) needed(from []int) []bool {
	return reach(len(p.Nodes), from, func(i int) []int { return p.Nodes[i].Dependencies })
}

func reach(size int, from []int, edges func(int) []int) []bool {
	reached := make([]bool, size)
	for queue := slices.Clone(from); len(queue) > 0; queue = queue[1:] {
		if i := queue[0]; !reached[i] {
			reached[i] = true
			queue = append(queue, edges(i)...)
		}
	}
	return reached
}

// dependents reverses the edges. Each list is in the order of discovery.
func (p *Plan) dependents() [][]int {
	dependents := make([][]int, len(p.Nodes))
	for i, node := range p.Nodes {
		for _, dependency := range node.Dependencies {
			dependents[dependency] = append(dependents[dependency], i)
		}
	}
	return dependents
}
