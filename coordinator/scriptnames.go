package coordinator

import (
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/shortcut"
	"github.com/nadle-go/nadle/protocol"
)

// Named returns the tasks that a name on the command line stands for. That is at least one.
func (s *Session) Named(name string) (tasks []*protocol.Task, err error) {
	matches, err := s.lookUp([]string{name}, s.filtered)
	if line := s.shortcutLine(name); line != "" && shortcut.Parse(line) == nil {
		return []*protocol.Task{s.lineTask(&s.state, name, line)}, nil
	}
	for _, match := range matches {
		if !match.Unnamed {
			tasks = append(tasks, match.Task)
		}
	}
	if err == nil && len(tasks) == 0 {
		err = protocol.Failf(protocol.TaskNotFoundError, "No workspace has the task %s.", name)
	}
	return tasks, err
}

// LogOf is Logs for one task.
func (s *Session) LogOf(task *protocol.Task) (path string, output []protocol.Output, err error) {
	return s.cache.LastLog(task.ID)
}

// ToExplain returns the names to give to Explain. The exact name of a package script, or of a task in listed
// workspaces, stands for its tasks in the plan, or for all of them if the plan has none. Any other stands for itself.
func (s *Session) ToExplain(name string) []string {
	if _, err := s.registry.Lookup(name, protocol.RootWorkspace); err == nil {
		return []string{name}
	}
	// Explain reports what is wrong with the name or the plan.
	matches, _ := s.lookUp([]string{name}, s.filtered)
	plan, err := s.plan()
	var all, planned []string
	for _, match := range matches {
		if err != nil || match.Unnamed || !match.Task.Script && !s.project.ListsWorkspaces() ||
			!strings.HasSuffix(graph.TaskName(name), match.Task.Name) {
			continue
		}
		all = append(all, match.Task.ID)
		if slices.ContainsFunc(plan.Nodes, func(node graph.Node) bool { return node.Task == match.Task }) {
			planned = append(planned, match.Task.ID)
		}
	}
	switch {
	case len(planned) > 0:
		return planned
	case len(all) > 0:
		return all
	}
	return []string{name}
}
