package coordinator

import (
	"context"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/protocol"
)

// ExplainCache adds to the Explain of a name what the task's cache check would find now, and why it last missed.
func (s *Session) ExplainCache(ctx context.Context, name string, explanation *protocol.Explanation) error {
	task, err := s.registry.Lookup(name, protocol.RootWorkspace)
	if err != nil {
		return err
	}
	request := s.graphRequest()
	// Only a requested task gets the arguments, which are in its key.
	requested := slices.IndexFunc(request.Tasks, func(match graph.Match) bool { return match.Task == task })
	if requested >= 0 {
		request.Tasks = request.Tasks[requested : requested+1]
	} else {
		request.Tasks = []graph.Match{{Task: task}}
	}
	plan, err := s.registry.Plan(request)
	if err != nil {
		return err
	}
	explanation.LastMiss = s.cache.LastMiss(task.ID)
	target := slices.IndexFunc(plan.Nodes, func(node graph.Node) bool { return node.Task == task })
	if target >= 0 {
		plan.Nodes[target].Requested = requested >= 0 || len(s.requested) == 0
		explanation.Cache = new(s.runner.Forecast(ctx, s.runPlan(ctx, plan, plan.Schedule(true)), target))
	}
	return ctx.Err()
}
