package graph

import (
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Match is a task that a name on the command line stands for.
type Match struct {
	Input string
	Task  *protocol.Task
	// Corrected means that the input was abbreviated or misspelled, or fell back
	// to the root, so that the user should see what it was taken for.
	Corrected bool
}

// Resolve finds the tasks that names from the command line stand for. A bare
// name is looked for in the current workspace, then in the root.
func (r *Registry) Resolve(inputs []string, current string) ([]Match, error) {
	var matches []Match
	for _, input := range inputs {
		qualifier, name, qualified := split(input)
		scopes := []*scope{r.named[current]}
		guessed := false
		switch {
		case qualified && r.named[qualifier] != nil:
			scopes[0] = r.named[qualifier]
		case qualified:
			s, err := r.guessWorkspace(qualifier)
			if err != nil {
				return nil, err
			}
			scopes[0], guessed = s, true
		case current != protocol.RootWorkspace:
			scopes = append(scopes, r.scopes[0])
		}

		if strings.ContainsAny(name, "*?[]{}!") {
			tasks, err := glob(name, scopes)
			if err != nil {
				return nil, err
			}
			for _, task := range tasks {
				matches = append(matches, Match{input, task, guessed})
			}
			continue
		}
		task, err := r.guessTask(name, scopes)
		if err != nil {
			return nil, err
		}
		matches = append(matches, Match{input, task, guessed || task.Name != name || task.Workspace != scopes[0].ID})
	}
	return matches, nil
}

func (r *Registry) guessWorkspace(input string) (*scope, error) {
	var candidates []candidate[*scope]
	for _, s := range r.scopes {
		candidates = append(candidates, candidate[*scope]{s.ID, s})
		if s.Label != s.ID && s.Label != "" {
			candidates = append(candidates, candidate[*scope]{s.Label, s})
		}
	}
	if s, ok := guess(input, candidates); ok {
		return s, nil
	}
	return nil, notFound("Workspace %s not found. %s", input, suggest(input, candidates))
}

func (r *Registry) guessTask(name string, scopes []*scope) (*protocol.Task, error) {
	for _, s := range scopes {
		if task := r.tasks[address{s.ID, name}]; task != nil {
			return task, nil
		}
		if task, ok := guess(name, s.candidates()); ok {
			return task, nil
		}
	}
	return nil, notFound("Task %s not found in %s workspace. %s", name, searched(scopes), suggest(name, scopes[0].candidates()))
}

func (s *scope) candidates() []candidate[*protocol.Task] {
	candidates := make([]candidate[*protocol.Task], len(s.tasks))
	for i, task := range s.tasks {
		candidates[i] = candidate[*protocol.Task]{task.Name, task}
	}
	return candidates
}

// glob returns the matching tasks of the first scope that has any.
func glob(pattern string, scopes []*scope) ([]*protocol.Task, error) {
	matcher, err := fileset.Any(pattern)
	if err != nil {
		return nil, notFound("No task matching pattern %s found in %s workspace: %v", pattern, searched(scopes), err)
	}
	for _, s := range scopes {
		var tasks []*protocol.Task
		for _, task := range s.tasks {
			if matcher.Match(task.Name) {
				tasks = append(tasks, task)
			}
		}
		if len(tasks) > 0 {
			return tasks, nil
		}
	}
	return nil, notFound("No task matching pattern %s found in %s workspace.", pattern, searched(scopes))
}

func searched(scopes []*scope) string {
	if len(scopes) > 1 {
		return scopes[0].ID + " nor " + scopes[1].ID
	}
	return scopes[0].ID
}

// SplitList cuts words at their commas, but not at those inside a pattern's braces.
func SplitList(words []string) []string {
	var names []string
	for _, word := range words {
		depth := 0
		start := 0
		for i, r := range word + "," {
			switch {
			case r == '{':
				depth++
			case r == '}' && depth > 0:
				depth--
			case r == ',' && (depth == 0 || i == len(word)):
				if name := strings.TrimSpace(word[start:i]); name != "" {
					names = append(names, name)
				}
				start = i + 1
			}
		}
	}
	return names
}
