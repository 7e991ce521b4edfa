package run

import (
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
)

// noteUndeclared keeps task i from being cached if it uses a service of which nobody knows what it reads.
func (s *scheduler) noteUndeclared(dispatch *protocol.Execute, i int) {
	for _, p := range s.uses[i] {
		if dispatch.Task.Cacheable() && InputsOf(p.config) == nil && p.config.Body != protocol.BodyNone {
			AddDependency(dispatch, depkey.UndeclaredPrefix+p.config.Label, depkey.Undeclared)
		}
	}
}

// serviceInputs returns the Services of a task's dispatch: those whose fingerprints may be in its key.
func (s *scheduler) serviceInputs(task *protocol.Task) (all []protocol.Execute) {
	for _, p := range s.planned {
		if p.dispatch == nil || !task.Cacheable() {
			continue
		}
		service := *p.config
		service.Inputs = InputsOf(&service)
		all = append(all, protocol.Execute{
			Task: &service, WorkspaceDir: p.dispatch.WorkspaceDir, WorkingDir: p.dispatch.WorkingDir,
			Implicit: p.dispatch.Implicit,
		})
	}
	return all
}
