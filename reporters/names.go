package reporters

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/plain"
)

// taskName is the tasks that have one name.
type taskName struct {
	Name  string `json:"name"`
	Count int    `json:"count"`
	// Label is set if there is one such task, and its name alone does not find it.
	Label       string `json:"label,omitempty"`
	Description string `json:"description,omitempty"`
	// Service is set if any of them is one.
	Service bool `json:"service,omitempty"`
	// Params holds those of all of them.
	Params map[string]protocol.Param `json:"params,omitempty"`
}

// TaskNames returns each name among some tasks once, as a value for JSON. It keeps a description that all share.
func TaskNames(tasks []protocol.ListedTask) any { return taskNames(tasks) }

func taskNames(tasks []protocol.ListedTask) []taskName {
	const descriptionBytes = 100
	names, places := []taskName{}, map[string]int{}
	for _, task := range tasks {
		one := taskName{Name: task.Name, Count: 1}
		if task.Description != nil {
			one.Description = string(plain.Shorten([]byte(oneLine(*task.Description)), descriptionBytes))
		}
		if task.Label != task.Name {
			one.Label = task.Label
		}
		if i, seen := places[task.Name]; !seen {
			places[task.Name], names = len(names), append(names, one)
		} else {
			names[i].Count, names[i].Label = names[i].Count+1, ""
			if names[i].Description != one.Description {
				names[i].Description = ""
			}
		}
		if task.Service {
			names[places[task.Name]].Service = true
		}
		if name := &names[places[task.Name]]; name.Params == nil {
			name.Params = maps.Clone(task.Params)
		} else {
			maps.Copy(name.Params, task.Params)
		}
	}
	slices.SortFunc(names, func(a, b taskName) int { return strings.Compare(a.Name, b.Name) })
	return names
}

func taskNamesText(_ *palette, names []taskName) string {
	if len(names) == 0 {
		return listText(nil, nil)
	}
	var b strings.Builder
	for _, name := range names {
		fmt.Fprintf(&b, "%s %d", oneLine(name.Name), name.Count)
		if name.Label != "" {
			b.WriteString(" (" + oneLine(name.Label) + ")")
		}
		for _, param := range taskparam.Names(name.Params) {
			b.WriteString(" " + oneLine(taskparam.Usage(param, name.Params[param])))
		}
		if name.Description != "" {
			b.WriteString(" - " + name.Description)
		}
		b.WriteString("\n")
	}
	return b.String()
}
