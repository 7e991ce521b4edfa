// Package graph turns names into a plan, and a plan into a schedule.
//
// Invariants:
//   - It does no I/O.
//   - Time and memory are linear in tasks and edges, and a chain may be of any depth. What grows faster by nature
//     (the unfolded tree, the paths to a task) is bounded.
//   - A Plan has no cycle, and lists its tasks in the order of discovery: depth first from the requested ones,
//     declared dependencies before implicit ones.
package graph

import (
	"cmp"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/protocol"
)

// Workspace is what the graph needs to know of a workspace.
type Workspace struct {
	ID    string
	Label string
	// Dependencies holds the ids of the workspaces that it depends on.
	Dependencies []string
}

// Registry indexes a project's tasks.
type Registry struct {
	// Exact keeps Resolve from taking a name for another.
	Exact bool
	// RootIsLinked says that other workspaces depend on the root, whose tasks then cannot wait for their namesakes.
	RootIsLinked bool

	// scopes are in the project's order, the root first.
	scopes []*scope
	// named finds a scope by its id or its label.
	named map[string]*scope
	tasks map[address]*protocol.Task
	all   []*protocol.Task
	// namesakes lists the tasks outside the root by name.
	namesakes map[string][]*protocol.Task

	packages Packages
	scripts  map[string]bool

	// mu guards the fields below, which are filled at first need.
	mu          sync.Mutex
	edges       map[*protocol.Task]*Edges
	searchNodes map[missingTask]*searchNode
	searchStack []*searchNode
	lists       map[*Placeholder]*taskList
	ranks       int
	// leftOut is nil until a request leaves tasks out.
	leftOut func(*protocol.Task) bool
}

// scope is a workspace with its tasks, in the order of registration.
type scope struct {
	Workspace
	tasks []*protocol.Task
}

type address struct{ workspace, name string }

// NewRegistry indexes tasks and sets their labels. The first workspace is the
// root, and each task belongs to one of them.
func NewRegistry(workspaces []Workspace, tasks []*protocol.Task) *Registry {
	r := &Registry{
		named:       make(map[string]*scope, len(workspaces)),
		tasks:       make(map[address]*protocol.Task, len(tasks)),
		all:         tasks,
		namesakes:   map[string][]*protocol.Task{},
		scripts:     map[string]bool{},
		edges:       make(map[*protocol.Task]*Edges, len(tasks)),
		lists:       map[*Placeholder]*taskList{},
		searchNodes: map[missingTask]*searchNode{},
	}
	r.UsePackages(Packages{Links: func(string) []string { return nil }})
	for _, workspace := range workspaces {
		s := &scope{Workspace: workspace}
		r.scopes = append(r.scopes, s)
		r.named[s.ID], r.named[s.Label] = s, s
	}
	for _, task := range tasks {
		s := r.named[task.Workspace]
		s.tasks = append(s.tasks, task)
		r.tasks[address{s.ID, task.Name}] = task
		task.Label = task.Name
		if s.Label != "" {
			task.Label = s.Label + ":" + task.Name
		}
	}
	for _, s := range r.scopes[1:] {
		for _, task := range s.tasks {
			r.namesakes[task.Name] = append(r.namesakes[task.Name], task)
		}
	}
	return r
}

// Lookup finds a task by its exact name, as dependsOn and --explain do. A bare
// name belongs to the workspace whose id is given.
func (r *Registry) Lookup(reference, workspace string) (*protocol.Task, error) {
	qualifier, name, qualified := split(reference)
	if qualified {
		workspace = qualifier
	}
	s := r.named[workspace]
	if s == nil {
		labels := make([]string, len(r.scopes))
		for i, s := range r.scopes {
			labels[i] = cmp.Or(s.Label, s.ID)
		}
		return nil, protocol.Failf(protocol.NadleError,
			`Workspace "%s" not found. Available workspaces: %s`, workspace, strings.Join(labels, ", "))
	}
	task := r.tasks[address{s.ID, name}]
	if task == nil {
		return nil, notFound("Task %s not found in %s workspace.", name, cmp.Or(s.Label, s.ID))
	}
	return task, nil
}

// split cuts a reference at its last colon.
func split(reference string) (workspace, name string, qualified bool) {
	colon := strings.LastIndexByte(reference, ':')
	return reference[:max(colon, 0)], reference[colon+1:], colon >= 0
}

func notFound(format string, args ...any) error {
	return protocol.Failf(protocol.TaskNotFoundError, format, args...)
}
