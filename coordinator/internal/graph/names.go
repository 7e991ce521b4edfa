package graph

import (
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Match is a task that a name on the command line stands for.
type Match struct {
	Input string
	Task  *protocol.Task
	// Correction is the id that the input was taken for, if it was abbreviated or
	// misspelled, or fell back to the root, so that the user should see it.
	Correction string
	// Misspelled means that the input differs from the name by more than its case, and is not its initials.
	Misspelled bool
	// Unnamed marks a task that was added for another one, and so gets no arguments.
	Unnamed bool
	// Args, unless it is nil, holds a shortcut's arguments, which go before those of the command line.
	Args  *[]string
	group *group
}

// Resolve finds the tasks that names from the command line stand for, which may be none. A bare name is looked for
// in the current workspace and then in the root, where a script's name stands for its tasks in all workspaces.
// If within is not nil, a bare name stands for its tasks in the workspaces with those ids.
func (r *Registry) Resolve(inputs []string, current string, within map[string]bool) (matches []Match, err error) {
	for _, input := range inputs {
		qualifier, name, qualified := r.splitInput(input)
		scopes := []*scope{r.named[current]}
		guessed := false
		switch {
		case qualified && r.named[qualifier] != nil:
			scopes[0] = r.named[qualifier]
		case qualified && r.packages.HasScript(input):
			return nil, undeclared(input)
		case qualified:
			if scopes[0], err = r.guessWorkspace(qualifier); err != nil {
				return nil, err
			}
			guessed = true
		case current != protocol.RootWorkspace:
			scopes = append(scopes, r.scopes[0])
		}

		everywhere := within != nil && !qualified
		isPattern := strings.ContainsAny(name, "*?[]{}!")
		find := r.guessTask
		if isPattern {
			find = r.glob
		}
		s, names, err := find(name, scopes, everywhere)
		if err != nil {
			return nil, err
		}
		for _, found := range names {
			match := Match{Input: input, Task: r.tasks[address{s.ID, found}]}
			if guessed || !isPattern && (found != name || s != scopes[0]) {
				match.Correction = s.ID + ":" + found
				match.Misspelled = !isPattern && misspells(name, found) ||
					guessed && misspells(qualifier, s.ID) && misspells(qualifier, s.Label)
			}
			// With its workspace spelled out, the root's own script stands for itself.
			alone := qualified && match.Task != nil && match.Task.Script
			if everywhere || s == r.scopes[0] && r.scripts[found] && !alone {
				matches = append(matches, r.expand(found, within, match)...)
			} else {
				matches = append(matches, match)
			}
		}
	}
	return matches, nil
}

func (r *Registry) guessWorkspace(input string) (*scope, error) {
	var names []string
	for _, s := range r.scopes {
		names = append(names, s.ID)
		if s.Label != s.ID && s.Label != "" {
			names = append(names, s.Label)
		}
	}
	if name, ok := guess(input, names, func(a, b string) bool { return r.named[a] == r.named[b] }); ok && !r.Exact {
		return r.named[name], nil
	}
	return nil, notFound("Workspace %s not found. %s", input, Suggest(input, names))
}

func (r *Registry) guessTask(name string, scopes []*scope, everywhere bool) (*scope, []string, error) {
	for _, s := range scopes {
		if r.tasks[address{s.ID, name}] != nil || slices.Contains(r.candidates(s, everywhere), name) {
			return s, []string{name}, nil
		}
		// The exact name of a script is no misspelling, whichever workspace has it.
		found, ok := guess(name, r.candidates(s, everywhere), func(a, b string) bool { return a == b })
		if ok && !r.Exact && !r.scripts[name] && !r.packages.HasScript(name) {
			return s, []string{found}, nil
		}
	}
	if !r.scripts[name] && len(r.scripts) > 0 && len(r.namesakes[name]) == 0 && r.packages.HasScript(name) {
		return nil, nil, undeclared(name)
	}
	return nil, nil, notFound("Task %s not found in %s workspace. %s",
		name, searched(scopes, everywhere), Suggest(name, r.candidates(scopes[0], everywhere)))
}

// candidates returns the names that mean something in a scope, each once.
func (r *Registry) candidates(s *scope, everywhere bool) (names []string) {
	listed := map[string]bool{}
	add := func(name string) {
		if !listed[name] {
			listed[name], names = true, append(names, name)
		}
	}
	tasks := s.tasks
	if everywhere {
		tasks = r.all
	}
	for _, task := range tasks {
		add(task.Name)
	}
	if s == r.scopes[0] {
		for _, name := range r.packages.Scripts {
			add(name)
		}
	}
	return names
}

// glob returns the matching names of the first scope that has any.
func (r *Registry) glob(pattern string, scopes []*scope, everywhere bool) (*scope, []string, error) {
	const none = "No task matching pattern %s found in %s workspace"
	matcher, err := fileset.Any(pattern)
	if err != nil {
		return nil, nil, notFound(none+": %v", pattern, searched(scopes, everywhere), err)
	}
	for _, s := range scopes {
		names := slices.DeleteFunc(r.candidates(s, everywhere), func(name string) bool { return !matcher.Match(name) })
		if len(names) > 0 {
			return s, names, nil
		}
	}
	return nil, nil, notFound(none+".", pattern, searched(scopes, everywhere))
}

func searched(scopes []*scope, everywhere bool) string {
	if everywhere {
		return "any"
	}
	if len(scopes) > 1 {
		return scopes[0].ID + " nor " + scopes[1].ID
	}
	return scopes[0].ID
}

// SplitList cuts words at their commas, but not at those inside a pattern's braces.
func SplitList(words []string) []string {
	var names []string
	for _, word := range words {
		depth, start := 0, 0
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

// ValidName reports whether a task may have a name.
func ValidName(name string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	return strings.IndexAny(name, letters) == 0 && strings.Trim(name, letters+"0123456789-") == "" &&
		!strings.HasSuffix(name, "-")
}
