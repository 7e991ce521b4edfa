// Package taskparam gives a task's params their values.
//
// Invariant: after Declare, a task's Env ends with one variable for each param, in the order of their names. That is
// how a value reaches the task and its cache key.
package taskparam

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

const nameCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789"

// ValidName reports whether a shell can read a variable of that name.
func ValidName(name string) bool {
	return name != "" && strings.Trim(name, nameCharacters) == "" && (name[0] < '0' || name[0] > '9')
}

// Split separates the words that set a param from the names of tasks.
func Split(words []string) (names, assignments []string) {
	for _, word := range words {
		if name, _, assigns := strings.Cut(word, "="); assigns && ValidName(name) {
			assignments = append(assignments, word)
		} else {
			names = append(names, word)
		}
	}
	return names, assignments
}

// Names returns the names of params, sorted.
func Names(params map[string]protocol.Param) []string { return slices.Sorted(maps.Keys(params)) }

// Declare gives each param its default, once for a task.
func Declare(task *protocol.Task) {
	task.Env = slices.Clip(task.Env)
	for _, name := range Names(task.Params) {
		value := ""
		if param := task.Params[name]; param.Default != nil {
			value = *param.Default
		}
		task.Env = append(task.Env, name+"="+value)
	}
}

// Set applies those of the assignments that name one of the task's params.
func Set(task *protocol.Task, assignments []string) {
	names := Names(task.Params)
	task.Env, task.Assigned = slices.Clone(task.Env), nil
	variables := task.Env[len(task.Env)-len(names):]
	for _, assignment := range assignments {
		name, _, _ := strings.Cut(assignment, "=")
		if i := slices.Index(names, name); i >= 0 {
			variables[i], task.Assigned = assignment, append(task.Assigned, assignment)
		}
	}
}

// Check refuses a param that has no value, or one that is not among its choices.
func Check(task *protocol.Task) error {
	names := Names(task.Params)
	for i, name := range names {
		param, variable := task.Params[name], task.Env[len(task.Env)-len(names)+i]
		var problem string
		switch value := variable[len(name)+1:]; {
		case !ValidName(name):
			problem = fmt.Sprintf("has the param %q. A name holds letters, digits and _, and starts with no digit", name)
		case param.Default == nil && !slices.Contains(task.Assigned, variable):
			problem = fmt.Sprintf("needs a value for %s. Add %s to the command", name, Usage(name, param))
		case len(param.Choices) > 0 && !slices.Contains(param.Choices, value):
			problem = fmt.Sprintf("cannot have %s=%q. The choices are %s", name, value, strings.Join(param.Choices, ", "))
		}
		if problem != "" {
			return protocol.Failf(protocol.ConfigurationError, "Task %s %s.", task.Label, problem)
		}
	}
	return nil
}

// Usage spells a param as name=a|b, or as name=VALUE if it has no choices.
func Usage(name string, param protocol.Param) string {
	if len(param.Choices) == 0 {
		return name + "=VALUE"
	}
	return name + "=" + strings.Join(param.Choices, "|")
}
