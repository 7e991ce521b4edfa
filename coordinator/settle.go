package coordinator

import (
	"slices"

	"github.com/nadle-go/nadle/internal/taskparam"
)

// settleTasks completes each task with what its config left open. It changes only copies.
func (st *state) settleTasks() {
	st.tasks = slices.Clone(st.tasks)
	for i, task := range st.tasks {
		if len(task.Params) > 0 {
			st.tasks[i] = new(*task)
			taskparam.Declare(st.tasks[i])
		}
	}
}
