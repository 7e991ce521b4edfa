package coordinator

import (
	"cmp"
	"context"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/shortcut"
	"github.com/nadle-go/nadle/protocol"
)

// CheckPlans plans each task, and runs none. It returns the number of tasks, and a sentence for each different
// reason why one of them cannot run.
func (s *Session) CheckPlans() (tasks int, problems []string) {
	add := func(err error) {
		if err != nil && !slices.Contains(problems, err.Error()) {
			problems = append(problems, err.Error())
		}
	}
	byName := map[string][]graph.Match{}
	for _, task := range s.tasks {
		byName[task.Name] = append(byName[task.Name], graph.Match{Task: task})
		_, inputs := s.declared(task, task.Inputs)
		_, outputs := s.declared(task, task.Outputs)
		add(cmp.Or(inputs, outputs))
	}
	for _, name := range s.scripts {
		_, err := s.registry.Plan(graph.Request{Tasks: byName[name], Implicit: s.options.ImplicitDependencies})
		add(err)
	}
	return len(s.tasks), problems
}

// CheckShortcuts returns a sentence for each shortcut whose filters or names match nothing.
func (s *Session) CheckShortcuts(ctx context.Context) (warnings []string) {
	for _, listed := range s.listShortcuts() {
		for _, inner := range shortcut.Calls(listed.Description) {
			// A filter with a git ref may name one that only CI has.
			if inner.HasRef() {
				continue
			}
			trial := s.state
			if err := trial.resolveCalls(ctx, Request{}, []call{{Call: *inner}}); err != nil {
				warnings = append(warnings, "The shortcut "+listed.Name+" would fail: "+err.Error())
			}
		}
	}
	return warnings
}

// Suggested returns the arguments of a first command to try.
func (s *Session) Suggested() string {
	for _, name := range []string{"build", "test", "lint"} {
		if slices.ContainsFunc(s.tasks, func(task *protocol.Task) bool { return task.Name == name }) {
			return name
		}
	}
	return "--list"
}
