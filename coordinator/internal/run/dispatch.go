package run

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
)

// dispatchOf describes a task whose dependencies have succeeded, with their fingerprints.
func (s *scheduler) dispatchOf(ctx context.Context, i int) *protocol.Execute {
	dispatch := s.plan.Dispatch(i)
	for _, j := range s.plan.Tasks[i].Dependencies {
		AddDependency(&dispatch, s.plan.Tasks[j].Task.ID, s.fingerprints[j])
	}
	s.noteUndeclared(&dispatch, i)
	if s.plan.Upstream != nil {
		for name, fingerprint := range s.plan.Upstream(ctx, i, func(j int) string { return s.fingerprints[j] }) {
			AddDependency(&dispatch, name, fingerprint)
		}
	}
	return &dispatch
}

// AddDependency puts a fingerprint into a task's key, unless it is empty.
func AddDependency(dispatch *protocol.Execute, name, fingerprint string) {
	if fingerprint == "" {
		return
	}
	if dispatch.Dependencies == nil {
		dispatch.Dependencies = map[string]string{}
	}
	dispatch.Dependencies[name] = fingerprint
}
