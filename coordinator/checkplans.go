package coordinator

import (
	"cmp"
	"context"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/shortcut"
	"github.com/nadle-go/nadle/protocol"
)

// CheckPlans plans each task and each plain shortcut, and runs none. It returns the number of tasks, and a sentence
// for each different reason why one of them cannot run.
func (s *Session) CheckPlans(ctx context.Context) (tasks int, problems []string) {
	add := func(prefix string, err error) {
		if err != nil && !slices.Contains(problems, prefix+err.Error()) {
			problems = append(problems, prefix+err.Error())
		}
	}
	byName := map[string][]graph.Match{}
	for _, task := range s.tasks {
		byName[task.Name] = append(byName[task.Name], graph.Match{Task: task})
		_, inputs := s.declared(task, task.Inputs)
		_, outputs := s.declared(task, task.Outputs)
		add("", cmp.Or(inputs, outputs))
	}
	for _, name := range s.scripts {
		_, err := s.registry.Plan(graph.Request{Tasks: byName[name], Implicit: s.options.ImplicitDependencies})
		add("", err)
	}
	for _, listed := range s.listShortcuts() {
		// A filter with a git ref may name one that only CI has.
		if plain := shortcut.Parse(listed.Description); plain != nil && !plain.HasRef() {
			trial := s.state
			add("The shortcut "+listed.Name+" fails: ", trial.resolveCalls(ctx, Request{}, []call{{Call: *plain}}))
		}
	}
	return len(s.tasks), problems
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
