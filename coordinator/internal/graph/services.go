package graph

import (
	"slices"

	"github.com/nadle-go/nadle/internal/readiness"
	"github.com/nadle-go/nadle/protocol"
)

// checkService fails the plan if a service's fields make no sense.
func (p *planner) checkService(task *protocol.Task) {
	switch err := readiness.Check(task.Service); {
	case err != nil:
		p.fail(protocol.Failf(protocol.ConfigurationError, "Task %s has %v.", task.Label, err))
	case task.Body == protocol.BodyNone:
		p.fail(protocol.Failf(protocol.ConfigurationError, "Task %s is a service, so it needs a run.", task.Label))
	case task.Retries > 0:
		p.fail(protocol.Failf(protocol.ConfigurationError,
			"Task %s is a service, so it takes service.restart in place of retries.", task.Label))
	}
}

// addCompanions adds the tasks that each service in p.Nodes[first:] lists in service.with. They get no edge, so two
// services may list each other.
func (p *planner) addCompanions(first int) {
	for i := first; i < len(p.Nodes); i++ {
		task := p.Nodes[i].Task
		if task.Service == nil {
			continue
		}
		p.checkService(task)
		steps, err := p.registry.follow(task.Workspace, task.Service.With, task.Script)
		p.fail(err)
		for _, s := range steps {
			if s.task == nil || p.mark(s.task).excluded || p.only && !p.mark(s.task).wanted {
				continue
			}
			companion := p.mark(s.task)
			if companion.index < 0 {
				p.enter(companion)
			}
			p.Nodes[i].With = append(p.Nodes[i].With, companion.index)
		}
	}
}

// alongside returns the tasks that node i needs or brings along.
func (p *Plan) alongside(i int) []int { return slices.Concat(p.Nodes[i].Dependencies, p.Nodes[i].With) }

// markKept sets Kept. A request reaches a service through other services, tasks without a body, and a root task's
// namesakes.
func (p *planner) markKept() {
	if !slices.ContainsFunc(p.Nodes, func(node Node) bool { return node.Task.Service != nil }) {
		return
	}
	onward := func(i int) []int {
		node := p.Nodes[i]
		if node.Task.Service != nil || node.Task.Body == protocol.BodyNone {
			return p.alongside(i)
		}
		return slices.DeleteFunc(slices.Clone(node.Dependencies[node.Declared:]), func(j int) bool {
			return !slices.Contains(p.namesakes(node.Task), p.Nodes[j].Task)
		})
	}
	for i, reached := range reach(len(p.Nodes), p.Roots, onward) {
		p.Nodes[i].Kept = reached && p.Nodes[i].Task.Service != nil
	}
}

// rootingCompanions returns the plan with a root for each task that is in it only because a service brings it along.
func (p *Plan) rootingCompanions() *Plan {
	rooted := &Plan{Nodes: p.Nodes, Roots: slices.Clone(p.Roots)}
	needed := p.needed(p.Roots)
	for _, node := range p.Nodes {
		for _, j := range node.With {
			if !needed[j] {
				needed[j], rooted.Roots = true, append(rooted.Roots, j)
			}
		}
	}
	return rooted
}

// pullingCompanions returns the plan with an edge from a service to each task that it brings along, unless that closes
// a cycle. Then the task is made a root.
func (p *Plan) pullingCompanions() *Plan {
	pulling := &Plan{Nodes: slices.Clone(p.Nodes), Roots: p.Roots}
	for i, node := range p.Nodes {
		for _, j := range node.With {
			if edges := pulling.Nodes[i].Dependencies; !slices.Contains(edges, j) && !pulling.needed([]int{j})[i] {
				pulling.Nodes[i].Dependencies = append(slices.Clip(edges), j)
			}
		}
	}
	return pulling.rootingCompanions()
}
