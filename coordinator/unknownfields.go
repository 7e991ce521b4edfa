package coordinator

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
)

// warnOfUnknownFields names each field that a config sets in vain. Namesakes with the same mistake share one warning,
// since they mostly come from one shared function.
func (s *Session) warnOfUnknownFields(ctx context.Context) {
	type mistake struct{ task, field string }
	var mistakes []mistake
	owners := map[mistake][]*protocol.Task{}
	for _, task := range s.tasks {
		for _, field := range task.UnknownFields {
			m := mistake{task.Name, field}
			if owners[m] == nil {
				mistakes = append(mistakes, m)
			}
			owners[m] = append(owners[m], task)
		}
	}
	for _, m := range mistakes {
		subject := owners[m][0].Label
		if others := len(owners[m]) - 1; others > 0 {
			subject += fmt.Sprintf(" (and %d more of that name)", others)
		}
		warning := fmt.Sprintf("Task %s has the unknown field %q, which is ignored. %s", subject, m.field, nearField(m.field))
		s.say(ctx, protocol.ChannelWarn, "%s", strings.TrimSpace(warning))
	}
}

// checkDefaults finds the defaults for a name that no task has.
func (s *Session) checkDefaults(found *findings) {
	var names []string
	for _, task := range s.tasks {
		names = append(names, task.Name)
	}
	slices.Sort(names)
	names = slices.Compact(names)
	for _, name := range s.defaults.Names() {
		if !slices.Contains(names, name) {
			warning := fmt.Sprintf("The defaults for %q apply to no task. %s", name, graph.Suggest(name, names))
			found.add("defaults "+name, strings.TrimSpace(warning), name)
		}
	}
}

func nearField(typed string) string {
	if typed == "shell" {
		return `Only a YAML task has one. Here, run the shell with ExecTask: { command: "bash", args: ["-c", line] }.`
	}
	names := []string{"run", "options"}
	for _, field := range taskfield.TypeScript() {
		names = append(names, field.Name)
	}
	return graph.Suggest(typed, names)
}
