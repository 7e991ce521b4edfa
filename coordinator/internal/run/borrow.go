package run

import (
	"context"
	"slices"
	"time"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
)

// Borrow has the runs use services that another process keeps running, in place of starting them. With any list but
// nil, each service's EventTaskReady has its revision, so that it can be lent in turn.
func (r *Runner) Borrow(running []protocol.RunningService) { r.borrowed = running }

// lentAs returns the running service that stands in for a task, or nil.
func (r *Runner) lentAs(task *protocol.Task) *protocol.RunningService {
	i := slices.IndexFunc(r.borrowed, func(v protocol.RunningService) bool { return v.Label == task.Label })
	if i < 0 {
		return nil
	}
	return &r.borrowed[i]
}

// borrow takes over the ports of a service that is lent, and returns the fingerprint for its dependents. That is
// unknown if the service was started from other inputs, since a result must not be saved under the present ones.
func (s *scheduler) borrow(p *planned, fingerprint, revision string) string {
	lent := s.lentAs(p.config)
	if lent == nil {
		return fingerprint
	}
	s.services.update(func() {
		for _, port := range lent.Ports {
			p.named[port.Name] = port.Number
		}
	})
	if revision == lent.Revision {
		return fingerprint
	}
	s.warn("The inputs of the service " + lent.Label + " have changed since its start. " +
		"Unless it reloads them, restart it.")
	return depkey.Unknown().String()
}

// standIn is run for a service that is lent: it is ready at once, and outlives this run.
func (r *serviceRun) standIn(ctx context.Context) protocol.Event {
	r.started = time.Now()
	r.warn("Using the service " + r.task.Label + ", which is already running.")
	r.announce(ctx)
	<-ctx.Done()
	return upToDate(r.task)
}
