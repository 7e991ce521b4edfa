package coordinator

import (
	"encoding/json"
	"slices"

	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
)

// settleTasks completes each task: with the root's defaults, its shell, its params and its paths from the root.
// It changes only copies.
func (st *state) settleTasks() {
	st.tasks = slices.Clone(st.tasks)
	task := new(protocol.Task)
	for i, written := range st.tasks {
		*task = *written
		if st.defaults != nil {
			st.defaults.Apply(task)
		}
		if task.Shell != nil && task.Type == "ShellTask" {
			var options map[string]any
			_ = json.Unmarshal(task.Options, &options) // Package yamlconfig has encoded them.
			if options != nil {
				options["shell"] = task.Shell
				task.Options, _ = json.Marshal(options)
			}
		}
		if len(task.Params) > 0 {
			taskparam.Declare(task)
		}
		if st.anchor(task) || st.defaults != nil || task.Shell != nil || len(task.Params) > 0 {
			st.tasks[i], task = task, new(protocol.Task)
		}
	}
}
