package graph

import (
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// A row of diamonds doubles its tree and its paths with each diamond, and the
// indentation of a chain grows with its square. These limits keep both linear.
const (
	maxRepeatedRows = 10_000
	maxTreeDepth    = 100
	maxPaths        = 100
	// No further path is listed once the paths name this many tasks in all.
	maxPathSteps = 100_000
)

// DryRun describes the order in which one worker would run the plan.
func (p *Plan) DryRun(parallel bool, args []string) protocol.DryRun {
	steps := make([]protocol.PlannedTask, 0, len(p.Nodes))
	for _, i := range p.Order(parallel) {
		node := p.Nodes[i]
		implicit := node.Dependencies[node.Declared:]
		step := protocol.PlannedTask{
			ID: node.Task.ID, Label: node.Task.Label, Args: []string{},
			ImplicitDependencies: p.ids(implicit), ImplicitLabels: p.labels(implicit),
		}
		if node.Requested {
			step.Args = append(append(step.Args, node.Args...), args...)
		}
		steps = append(steps, step)
	}
	return protocol.DryRun{Plan: steps}
}

// Graph describes the plan's nodes, and the tree that they unfold to.
func (p *Plan) Graph() protocol.Graph {
	p = p.rootingCompanions()
	graph := protocol.Graph{Roots: p.ids(p.Roots), Nodes: make([]protocol.GraphNode, 0, len(p.Nodes))}
	listed := make([]bool, len(p.Nodes))
	edges := 0
	for queue := slices.Clone(p.Roots); len(queue) > 0; queue = queue[1:] {
		if listed[queue[0]] {
			continue
		}
		listed[queue[0]] = true
		node := p.Nodes[queue[0]]
		graph.Nodes = append(graph.Nodes, protocol.GraphNode{
			ID: node.Task.ID, Label: node.Task.Label,
			Dependencies: p.ids(node.Dependencies), ImplicitDependencies: p.ids(node.Dependencies[node.Declared:]),
		})
		edges += len(node.Dependencies)
		queue = append(queue, node.Dependencies...)
	}
	var whole bool
	if graph.Tree, whole = p.wholeTree(len(p.Roots) + edges + maxRepeatedRows); !whole {
		graph.Tree, graph.Abridged = p.abridgedTree(), true
	}
	return graph
}

// walk visits a node's row and, if visit returns true, the rows below it.
func (p *Plan) walk(i int, row protocol.TreeRow, visit func(i int, row protocol.TreeRow) bool) {
	node := p.Nodes[i]
	row.Label = node.Task.Label
	if !visit(i, row) {
		return
	}
	for j, dependency := range node.Dependencies {
		below := protocol.TreeRow{Depth: row.Depth + 1, Last: j == len(node.Dependencies)-1, Implicit: j >= node.Declared}
		p.walk(dependency, below, visit)
	}
}

// wholeTree repeats shared subtrees, and gives up if that is too long or too deep.
func (p *Plan) wholeTree(maxRows int) (rows []protocol.TreeRow, ok bool) {
	ok = true
	for _, root := range p.Roots {
		p.walk(root, protocol.TreeRow{Last: true}, func(_ int, row protocol.TreeRow) bool {
			rows = append(rows, row)
			ok = ok && len(rows) <= maxRows && row.Depth <= maxTreeDepth
			return ok
		})
	}
	return rows, ok
}

// abridgedTree lists each task's dependencies once. A task that lies too deep
// starts a tree of its own further down.
func (p *Plan) abridgedTree() (rows []protocol.TreeRow) {
	unfolded := make([]bool, len(p.Nodes))
	roots := slices.Clone(p.Roots)
	visit := func(i int, row protocol.TreeRow) bool {
		switch {
		case len(p.Nodes[i].Dependencies) == 0:
		case unfolded[i]:
			row.Elided = true
		case row.Depth == maxTreeDepth:
			row.Elided = true
			roots = append(roots, i)
		default:
			unfolded[i] = true
		}
		rows = append(rows, row)
		return !row.Elided
	}
	for n := 0; n < len(roots); n++ { //nolint:intrange // visit adds to roots.
		if n < len(p.Roots) || !unfolded[roots[n]] {
			p.walk(roots[n], protocol.TreeRow{Last: true}, visit)
		}
	}
	return rows
}

// Explain says why the request runs a task, and which of its tasks depend on it.
// With no requested tasks it looks for dependents in the whole project.
func (r *Registry) Explain(request Request, task *protocol.Task) (protocol.Explanation, error) {
	explanation := protocol.Explanation{Label: task.Label, PullPaths: [][]string{}, Dependents: []string{}}
	plan, err := r.Plan(request)
	if err != nil {
		return explanation, err
	}
	if len(request.Tasks) == 0 {
		plan = &r.planAll(request.Excluded, request.Implicit).Plan
	}
	target := slices.IndexFunc(plan.Nodes, func(node Node) bool { return node.Task == task })
	if target < 0 {
		return explanation, nil
	}
	dependents := plan.dependents()
	explanation.Dependents = plan.labels(dependents[target])
	if len(request.Tasks) > 0 {
		explanation.RequestedDirectly = slices.Contains(plan.Roots, target)
		plan = plan.pullingCompanions()
		dependents = plan.dependents()
		leads := reach(len(plan.Nodes), []int{target}, func(i int) []int { return dependents[i] })
		explanation.PullPaths, explanation.MorePaths = plan.paths(target, leads)
	}
	return explanation, nil
}

// planAll returns the edges among all of the project's tasks, as if each were
// requested. It ignores errors and cycles, so it must not be scheduled.
func (r *Registry) planAll(excluded []*protocol.Task, implicit bool) *planner {
	all := make([]Match, len(r.all))
	for i, task := range r.all {
		all[i].Task = task
	}
	return r.discover(Request{Tasks: all, Excluded: excluded, Implicit: implicit})
}

// Needs returns a test of whether one task depends on another, however indirectly.
// It is quickest when the questions about one task come together.
func (r *Registry) Needs(implicit bool) func(task, dependency *protocol.Task) bool {
	plan := r.planAll(nil, implicit)
	var searched *protocol.Task
	var needed []bool
	return func(task, dependency *protocol.Task) bool {
		direct := plan.Nodes[plan.marks[task].index].Dependencies
		if task != searched {
			if slices.Contains(direct, plan.marks[dependency].index) {
				return true
			}
			searched, needed = task, plan.needed(direct)
		}
		return needed[plan.marks[dependency].index]
	}
}

// paths lists the ways from the roots down to target. It steps only on nodes that
// lead there, so that no step is wasted.
func (p *Plan) paths(target int, leads []bool) (paths [][]string, more bool) {
	paths = [][]string{}
	steps := 0
	var follow func(path, choices []int)
	follow = func(path, choices []int) {
		for _, next := range choices {
			switch {
			case more || !leads[next]:
			case next != target:
				follow(append(path, next), p.Nodes[next].Dependencies)
			case len(path) == 0:
			case len(paths) == maxPaths || steps >= maxPathSteps:
				more = true
			default:
				paths = append(paths, p.labels(append(path, next)))
				steps += len(path) + 1
			}
		}
	}
	follow(nil, p.Roots)
	return paths, more
}

func (p *Plan) ids(nodes []int) []string {
	ids := make([]string, len(nodes))
	for j, i := range nodes {
		ids[j] = p.Nodes[i].Task.ID
	}
	return ids
}

func (p *Plan) labels(nodes []int) []string {
	labels := make([]string, len(nodes))
	for j, i := range nodes {
		labels[j] = p.Nodes[i].Task.Label
	}
	return labels
}
