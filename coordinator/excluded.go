package coordinator

import (
	"context"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// fingerprintExcluded returns the fingerprint of each excluded dependency. It does not
// run, but its dependents still read what it last produced, so a key without that
// would give a stale hit once another run has rebuilt it.
func (s *Session) fingerprintExcluded(ctx context.Context, plan *graph.Plan) map[*protocol.Task]string {
	if !s.options.Cache {
		return nil
	}
	fingerprints := map[*protocol.Task]string{}
	for _, node := range plan.Nodes {
		for _, task := range node.Excluded {
			if _, known := fingerprints[task]; known {
				continue
			}
			produced := map[string]string{}
			for _, producer := range s.registry.Producers(task, s.options.ImplicitDependencies) {
				if len(producer.Outputs) == 0 {
					continue
				}
				dispatch := s.dispatch(graph.Node{Task: producer}, nil)
				fingerprint, err := s.cache.OutputsFingerprint(ctx, &dispatch)
				if err != nil {
					fingerprint = cache.UnknownFingerprint().String()
				}
				produced[producer.ID] = fingerprint
			}
			fingerprints[task] = cache.FingerprintOf(produced)
		}
	}
	return fingerprints
}
