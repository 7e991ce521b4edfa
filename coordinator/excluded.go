package coordinator

import (
	"context"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
)

// excludedOutputs holds fingerprints for the dependencies that a request leaves out. Such a task does not run, but its
// dependents still read what it last produced, so a key without that would give a stale hit once another run has
// rebuilt it. Each fingerprint is combined from those of the task's own dependencies, so the cost is linear.
type excludedOutputs struct {
	// own is what the task would add to a dependent's key, and upstream stands for the outputs of all that "^" leads to.
	own, upstream map[*protocol.Task]depkey.Fingerprint
}

// fingerprintExcluded takes the outputs as they are on disk before the run.
func (s *Session) fingerprintExcluded(ctx context.Context, plan *graph.Plan) excludedOutputs {
	if !s.options.Cache {
		return excludedOutputs{}
	}
	e := excludedOutputs{map[*protocol.Task]depkey.Fingerprint{}, map[*protocol.Task]depkey.Fingerprint{}}
	looksUpstream := s.registry.LooksUpstream()
	for _, node := range plan.Nodes {
		for _, task := range node.Excluded {
			s.ownOutputs(ctx, e, task)
			if looksUpstream {
				s.upstreamOutputs(ctx, e, task)
			}
		}
	}
	return e
}

// ownOutputs stands for a task's outputs, or for those of its dependencies if it declares none.
func (s *Session) ownOutputs(ctx context.Context, e excludedOutputs, task *protocol.Task) depkey.Fingerprint {
	return remember(e.own, task, func() depkey.Fingerprint {
		if len(task.Outputs) > 0 {
			dispatch := s.dispatch(graph.Node{Task: task}, nil)
			text, err := s.cache.OutputsFingerprint(ctx, &dispatch)
			if err != nil {
				return depkey.Unknown()
			}
			return depkey.Parse(text)
		}
		var all []depkey.Fingerprint
		if task.Outputs == nil {
			for _, dependency := range s.registry.Brings(task, s.options.ImplicitDependencies) {
				all = append(all, s.ownOutputs(ctx, e, dependency))
			}
		}
		return depkey.Combine(all...)
	})
}

// upstreamOutputs gives the result that Session.upstream has for a task that runs.
func (s *Session) upstreamOutputs(ctx context.Context, e excludedOutputs, task *protocol.Task) depkey.Fingerprint {
	return remember(e.upstream, task, func() depkey.Fingerprint {
		var direct, indirect []depkey.Fingerprint
		edges := s.registry.Edges(task)
		for _, upstream := range edges.Upstream {
			if len(upstream.Outputs) > 0 {
				direct = append(direct, depkey.Fingerprint{Digest: s.ownOutputs(ctx, e, upstream).Digest})
			}
		}
		for _, dependency := range edges.All(s.options.ImplicitDependencies) {
			indirect = append(indirect, s.upstreamOutputs(ctx, e, dependency))
		}
		return depkey.Combine(append(direct, depkey.Combine(indirect...))...)
	})
}

// remember computes a task's fingerprint once. Excluded tasks may form a cycle, on which a task that is reached again
// adds nothing more.
func remember(
	known map[*protocol.Task]depkey.Fingerprint, task *protocol.Task, compute func() depkey.Fingerprint,
) depkey.Fingerprint {
	if _, ok := known[task]; !ok {
		known[task] = depkey.Fingerprint{}
		known[task] = compute()
	}
	return known[task]
}
