package graph

import (
	"cmp"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// Packages is what the package.json files add to a registry.
type Packages struct {
	// Links returns the ids of the workspaces that the package manager links into one.
	Links func(workspace string) []string
	// Scripts holds the names of the tasks that were declared as package scripts.
	Scripts []string
	// DependsOn returns what a script would depend on in a workspace that lacks it.
	DependsOn func(workspace, name string) []string
	// TaskNames maps each declared script to the name of its task.
	TaskNames map[string]string
	// Find returns the id of the one workspace that a package's name or a path stands for, or "". It may be nil.
	Find func(name string) string
	// HasScript reports whether any package.json has a script, declared or not. It may be nil.
	HasScript func(script string) bool
}

// UsePackages gives "^name" and the scripts' names their meaning.
func (r *Registry) UsePackages(packages Packages) {
	if packages.Find == nil {
		packages.Find = func(string) string { return "" }
	}
	if packages.HasScript == nil {
		packages.HasScript = func(string) bool { return false }
	}
	r.packages = packages
	for _, name := range packages.Scripts {
		r.scripts[name] = true
	}
}

// LooksUpstream reports whether any task can have Upstream edges or Placeholders.
func (r *Registry) LooksUpstream() bool {
	return len(r.scripts) > 0 || slices.ContainsFunc(r.all, func(task *protocol.Task) bool {
		return slices.ContainsFunc(task.DependsOn, func(reference string) bool { return strings.HasPrefix(reference, "^") })
	})
}

// Edges are what a task depends on. A request only decides which implied ones are dropped. Nobody may change them.
type Edges struct {
	// Declared follows dependsOn, and may repeat a task.
	Declared []*protocol.Task
	// Implicit holds the tasks of the same name in the workspaces that the task's own depends on.
	Implicit []*protocol.Task
	// Upstream holds those of Declared that are in another workspace, and reached by "^" or past a missing task.
	Upstream []*protocol.Task
	// Placeholders lead past the tasks that workspaces lack.
	Placeholders []*Placeholder
	err          error
	// rank counts the tasks whose edges were complete before, from 1. It is 0 until these are.
	rank int
}

// All returns Declared, and Implicit too if that is asked for.
func (e *Edges) All(implicit bool) []*protocol.Task {
	if implicit {
		return slices.Concat(e.Declared, e.Implicit)
	}
	return e.Declared
}

// Placeholder stands for a task that a workspace lacks, or for a cycle of such tasks.
// Placeholders themselves form no cycle.
type Placeholder struct {
	// Workspaces holds the ids of those whose files count in place of the task.
	Workspaces []string
	Next       []*Placeholder
	steps      []nextStep
	err        error
}

// nextStep leads from a placeholder to a task, or else to another placeholder.
type nextStep struct {
	task        *protocol.Task
	placeholder *Placeholder
}

// missingTask is a task that a workspace lacks. foreign says that another workspace refers to it, and caret that
// the reference starts with "^".
type missingTask struct {
	address
	foreign, caret bool
}

// step is where a reference leads: to a task, or else to a missing one.
type step struct {
	task *protocol.Task
	missingTask
}

// searchNode is the state of a missing task in Tarjan's search for cycles.
type searchNode struct {
	missingTask
	steps []step
	err   error
	// place is its position on the stack, and low the lowest that it leads back to.
	place, low  int
	placeholder *Placeholder
}

// Edges returns a task's edges. It is safe for concurrent use.
func (r *Registry) Edges(task *protocol.Task) *Edges {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.edgesOf(task)
}

func (r *Registry) edgesOf(task *protocol.Task) *Edges {
	if edges := r.edges[task]; edges != nil {
		return edges
	}
	edges := &Edges{}
	r.edges[task] = edges
	var steps []step
	steps, edges.err = r.follow(task.Workspace, task.DependsOn, task.Script)
	add := func(dependency *protocol.Task, upstream bool) {
		edges.Declared = append(edges.Declared, dependency)
		if upstream && dependency.Workspace != task.Workspace {
			edges.Upstream = append(edges.Upstream, dependency)
		}
	}
	addPast := func(dependency *protocol.Task) {
		// A library of test helpers often depends back on the package that uses it.
		if dependency != task {
			add(dependency, true)
		}
	}
	seen := map[*Placeholder]bool{}
	for _, s := range steps {
		if s.task != nil {
			add(s.task, s.caret)
			continue
		}
		placeholder := r.searchMissing(s.missingTask).placeholder
		edges.Placeholders, edges.err = append(edges.Placeholders, placeholder), cmp.Or(edges.err, placeholder.err)
		if task.Workspace == protocol.RootWorkspace {
			// Under --only a task of the root waits for tasks that others leave out, so it keeps all its edges.
			eachNearest(placeholder, seen, addPast)
			continue
		}
		for _, dependency := range r.nearest(placeholder).tasks {
			addPast(dependency)
		}
	}
	if !task.Script && task.Workspace != protocol.RootWorkspace {
		for _, upstream := range r.named[task.Workspace].Dependencies {
			if namesake := r.tasks[address{upstream, task.Name}]; namesake != nil {
				edges.Implicit = append(edges.Implicit, namesake)
			}
		}
	}
	r.ranks++
	edges.rank = r.ranks
	return edges
}

// follow resolves a dependsOn. That of a script is shared among workspaces, so it
// may name a task that only some of them have.
func (r *Registry) follow(workspace string, references []string, script bool) (steps []step, err error) {
	for _, reference := range references {
		if name, caret := strings.CutPrefix(reference, "^"); caret {
			steps = r.followLinks(steps, workspace, r.taskName(name))
			continue
		}
		owner, name, qualified := split(reference)
		if !qualified {
			owner = workspace
		}
		s := r.named[owner]
		switch {
		case s != nil && r.tasks[address{s.ID, name}] != nil:
			steps = append(steps, step{task: r.tasks[address{s.ID, name}]})
		case s != nil && script && (r.scripts[name] || !qualified && len(r.namesakes[name]) > 0):
			foreign := s.ID != workspace && s != r.scopes[0]
			steps = append(steps, step{missingTask: missingTask{address: address{s.ID, name}, foreign: foreign}})
		case s == r.scopes[0] && s.ID == workspace && r.scripts[name]:
			for _, namesake := range r.namesakes[name] {
				steps = append(steps, step{task: namesake})
			}
		case err == nil:
			_, err = r.Lookup(reference, workspace)
		}
	}
	return steps, err
}

func (r *Registry) followLinks(steps []step, workspace, name string) []step {
	for _, link := range r.packages.Links(workspace) {
		at := address{link, name}
		steps = append(steps, step{r.tasks[at], missingTask{at, true, true}})
	}
	return steps
}

// searchMissing gives a missing task its Placeholder, unless it lies on a cycle that is still being searched.
func (r *Registry) searchMissing(g missingTask) *searchNode {
	if c := r.searchNodes[g]; c != nil {
		return c
	}
	c := &searchNode{missingTask: g, place: len(r.searchStack), low: len(r.searchStack)}
	r.searchNodes[g], r.searchStack = c, append(r.searchStack, c)
	if r.scripts[g.name] {
		c.steps, c.err = r.follow(g.workspace, r.packages.DependsOn(g.workspace, g.name), true)
	}
	if g.caret {
		c.steps = r.followLinks(c.steps, g.workspace, g.name)
	}
	for _, s := range c.steps {
		if s.task == nil {
			if next := r.searchMissing(s.missingTask); next.placeholder == nil {
				c.low = min(c.low, next.low)
			}
		}
	}
	if c.low == c.place {
		r.mergeCycle(r.searchStack[c.place:])
		r.searchStack = r.searchStack[:c.place]
	}
	return c
}

// mergeCycle makes one Placeholder for missing tasks that depend on one another.
func (r *Registry) mergeCycle(cycle []*searchNode) {
	p := &Placeholder{}
	for _, c := range cycle {
		c.placeholder, p.err = p, cmp.Or(p.err, c.err)
		if c.foreign {
			p.Workspaces = append(p.Workspaces, c.workspace)
		}
	}
	listed := map[*Placeholder]bool{p: true}
	for _, c := range cycle {
		for _, s := range c.steps {
			if s.task != nil {
				p.steps = append(p.steps, nextStep{task: s.task})
			} else if next := r.searchNodes[s.missingTask].placeholder; !listed[next] {
				listed[next], p.Next, p.err = true, append(p.Next, next), cmp.Or(p.err, next.err)
				p.steps = append(p.steps, nextStep{placeholder: next})
			}
		}
		c.steps = nil
	}
}
