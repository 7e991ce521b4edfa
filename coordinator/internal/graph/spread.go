package graph

import (
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// spread returns the tasks of one name in the given workspaces, or in all for nil.
// They take one turn. Where a workspace lacks a script, what that would have
// needed still runs.
func (r *Registry) spread(name string, within map[string]bool, like Match) (matches []Match) {
	like.turn = &turn{name}
	listed := map[*protocol.Task]bool{}
	add := func(task *protocol.Task, unnamed bool) {
		if !listed[task] {
			like.Task, like.Unnamed = task, unnamed
			listed[task], matches = true, append(matches, like)
		}
	}
	var gaps []gap
	for _, s := range r.scopes {
		at := address{s.ID, name}
		switch task := r.tasks[at]; {
		case within != nil && !within[s.ID]:
		case task != nil:
			add(task, false)
		case r.scripts[name]:
			gaps = append(gaps, gap{address: at})
		}
	}
	r.linking.Lock()
	defer r.linking.Unlock()
	for _, g := range gaps {
		for _, task := range r.cross(g).bridge.tasks {
			add(task, true)
		}
	}
	return matches
}

// turn is shared by the matches that start together.
type turn struct{ name string }

// WithNamesakes adds to each root task the namesakes that it would bring along,
// from the given workspaces, or from all for nil.
func (r *Registry) WithNamesakes(matches []Match, within map[string]bool, implicit bool) (all []Match) {
	for _, match := range matches {
		task := match.Task
		if match.turn != nil || task.Workspace != protocol.RootWorkspace || task.Script {
			all = append(all, match)
			continue
		}
		if implicit {
			match.turn = &turn{task.Name}
		}
		all = append(all, match)
		for _, namesake := range r.namesakes[task.Name] {
			if within == nil || within[namesake.Workspace] {
				all = append(all, Match{Input: match.Input, Task: namesake, Unnamed: true, turn: match.turn})
			}
		}
	}
	return all
}

// Touched keeps the requested tasks that have changed, or that depend on one that
// has. A root task does not change with its namesakes.
func (r *Registry) Touched(request Request, changed func(*protocol.Task) bool) []Match {
	request.Excluded = nil
	p := r.discover(request)
	var seeds []int
	for i, node := range p.Nodes {
		if node.Task.Workspace == protocol.RootWorkspace {
			p.Nodes[i].Dependencies = node.Dependencies[:node.Declared]
		}
		if changed(node.Task) {
			seeds = append(seeds, i)
		}
	}
	dependents := p.dependents()
	touched := reach(len(p.Nodes), seeds, func(i int) []int { return dependents[i] })
	return slices.DeleteFunc(slices.Clone(request.Tasks), func(match Match) bool { return !touched[p.marks[match.Task].index] })
}
