package coordinator

import (
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
)

// assignParams gives the tasks the NAME=value words of the command line, and below them those of its shortcuts.
func (st *state) assignParams(typed []string, calls []call) error {
	var ofShortcuts []string
	for _, c := range calls {
		ofShortcuts = append(ofShortcuts, c.Params...)
	}
	byName := map[string]string{}
	for _, assignments := range [][]string{ofShortcuts, typed} {
		own := map[string]string{}
		for _, assignment := range assignments {
			name, _, _ := strings.Cut(assignment, "=")
			if !utf8.ValidString(assignment) {
				// The protocol and the key would replace the other bytes, so two values would become one.
				return protocol.Failf(protocol.ConfigurationError, "The value of the param %s is not UTF-8.", name)
			}
			if other, repeated := own[name]; repeated && other != assignment {
				return protocol.Failf(protocol.ConfigurationError,
					"A param has one value in a run, but this one has both %q and %q.", other, assignment)
			}
			own[name] = assignment
		}
		maps.Copy(byName, own)
	}
	st.assignments = slices.Sorted(maps.Values(byName))
	for _, task := range st.tasks {
		if len(task.Params) > 0 {
			taskparam.Set(task, st.assignments)
		}
	}
	return nil
}

// checkParams refuses a plan if a value is missing or not allowed, or if none of its tasks takes one that was given.
func (st *state) checkParams(plan *graph.Plan) error {
	known := map[string]protocol.Param{}
	for _, node := range plan.Nodes {
		maps.Copy(known, node.Task.Params)
	}
	if st.byChange {
		// The same command must work whichever workspaces have changed.
		for _, task := range st.tasks {
			maps.Copy(known, task.Params)
		}
	}
	for _, assignment := range st.assignments {
		name, _, _ := strings.Cut(assignment, "=")
		if _, taken := known[name]; !taken {
			message := "No task of this run has the param " + name + ". " + graph.Suggest(name, taskparam.Names(known))
			return protocol.Failf(protocol.ConfigurationError, "%s", strings.TrimSpace(message))
		}
	}
	for _, node := range plan.Nodes {
		if len(node.Task.Params) == 0 {
			continue
		}
		if err := taskparam.Check(node.Task); err != nil {
			return err
		}
	}
	return nil
}

// ParamsOf returns the params of the tasks that some names would run. A name that stands for none is passed over.
func (s *Session) ParamsOf(names []string) map[string]protocol.Param {
	params := map[string]protocol.Param{}
	for _, name := range names {
		trial := s.state
		if trial.resolveNames([]string{name}, nil) != nil {
			continue
		}
		if plan, err := trial.registry.Plan(trial.graphRequest()); err == nil {
			for _, node := range plan.Nodes {
				maps.Copy(params, node.Task.Params)
			}
		}
	}
	return params
}
