package yamlconfig

import (
	"maps"
	"slices"

	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
)

// Defaults are the fields that the root config gives to every task, and to every task of one name.
type Defaults struct {
	all    protocol.Task
	byName map[string]*protocol.Task
}

// readDefaults returns nil if there are none.
func (l *layout) readDefaults(fields mapping) (*Defaults, error) {
	if len(fields) == 0 {
		return nil, nil
	}
	d := &Defaults{all: protocol.Task{Name: "defaults"}, byName: map[string]*protocol.Task{}}
	for _, e := range as[mapping](fields.find("tasks").value) {
		task, err := l.readTask(e, protocol.RootWorkspace)
		if err != nil {
			return nil, err
		}
		d.byName[task.Name] = task
	}
	return d, readFields(fields, &d.all)
}

// Names returns the names of tasks that have defaults of their own, sorted. There are none if d is nil.
func (d *Defaults) Names() []string {
	if d == nil {
		return nil
	}
	return slices.Sorted(maps.Keys(d.byName))
}

// Apply fills in what a task does not write itself, from the defaults of its name and then from those of all tasks.
func (d *Defaults) Apply(task *protocol.Task) {
	for _, under := range [...]*protocol.Task{d.byName[task.Name], &d.all} {
		if under == nil {
			continue
		}
		if under == &d.all && task.Service != nil {
			// A service runs for as long as it is needed, and takes no retries.
			lasting := d.all
			lasting.Timeout, lasting.Retries, under = 0, 0, &lasting
		}
		if task.Body == protocol.BodyNone && !task.Script && !slices.Contains(task.Unset, "run") {
			task.Body, task.Type, task.Plugin, task.Options = under.Body, under.Type, under.Plugin, under.Options
		}
		if task.Shell == nil && !slices.Contains(task.Unset, "shell") {
			task.Shell = under.Shell
		}
		taskfield.Fill(task, under)
	}
}
