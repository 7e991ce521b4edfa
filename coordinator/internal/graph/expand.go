package graph

import (
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// expand returns the tasks of one name in the given workspaces, or in all for nil, as one group. Where a workspace
// lacks the script, the script's dependencies still run.
func (r *Registry) expand(name string, within map[string]bool, like Match) (matches []Match) {
	like.group = &group{name}
	listed := map[*protocol.Task]bool{}
	add := func(task *protocol.Task, unnamed bool) {
		if !listed[task] {
			like.Task, like.Unnamed = task, unnamed
			listed[task], matches = true, append(matches, like)
		}
	}
	var missing []missingTask
	for _, s := range r.scopes {
		at := address{s.ID, name}
		switch task := r.tasks[at]; {
		case within != nil && !within[s.ID]:
		case task != nil:
			add(task, false)
		case r.scripts[name]:
			missing = append(missing, missingTask{address: at})
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	seen := map[*Placeholder]bool{}
	for _, g := range missing {
		eachNearest(r.searchMissing(g).placeholder, seen, func(task *protocol.Task) { add(task, true) })
	}
	return matches
}

// group is shared by the matches that start together.
type group struct{ name string }

// WithNamesakes adds to each root task the namesakes that it would bring along,
// from the given workspaces, or from all for nil.
func (r *Registry) WithNamesakes(matches []Match, within map[string]bool, implicit bool) (all []Match) {
	for _, match := range matches {
		task := match.Task
		if match.group != nil || task.Workspace != protocol.RootWorkspace || task.Script {
			all = append(all, match)
			continue
		}
		if implicit {
			match.group = &group{task.Name}
		}
		all = append(all, match)
		for _, namesake := range r.namesakes[task.Name] {
			if within == nil || within[namesake.Workspace] {
				all = append(all, Match{Input: match.Input, Task: namesake, Unnamed: true, group: match.group})
			}
		}
	}
	return all
}

// Touched keeps the requested tasks that have changed, or that depend on one that
// has. A root task does not change with its namesakes.
func (r *Registry) Touched(request Request, changed func(*protocol.Task) bool) []Match {
	request.Excluded, request.Only = nil, false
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
	return slices.DeleteFunc(slices.Clone(request.Tasks), func(m Match) bool { return !touched[p.marks[m.Task].index] })
}
