package coordinator

import (
	"context"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
)

// settleAuto gives each task with an auto declaration its other declarations, if this machine cannot observe.
func (st *state) settleAuto() {
	if !slices.ContainsFunc(st.tasks, (*protocol.Task).Observed) {
		return
	}
	st.cannotObserve = observe.Available()
	st.tasks, st.uncached = slices.Clone(st.tasks), map[*protocol.Task]bool{}
	for i, task := range st.tasks {
		// A service never ends, so nothing comes of observing it.
		if task.Observed() && (st.cannotObserve != nil || task.Service != nil) {
			st.tasks[i] = task.Unobserved()
			st.uncached[st.tasks[i]] = st.cannotObserve != nil && task.Cacheable() && !st.tasks[i].Cacheable()
		}
	}
}

// warnUnobserved says once that some of a plan's tasks always run here.
func (s *Session) warnUnobserved(ctx context.Context, plan *graph.Plan) {
	i := slices.IndexFunc(plan.Nodes, func(node graph.Node) bool { return s.uncached[node.Task] })
	if i >= 0 && s.options.Cache {
		s.say(ctx, protocol.ChannelWarn, "Tasks cannot be observed here: %v. So %s always runs, like any task "+
			"whose auto inputs or outputs have no `otherwise`.", s.cannotObserve, plan.Nodes[i].Task.Label)
	}
}
