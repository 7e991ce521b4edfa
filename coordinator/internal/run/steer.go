package run

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
)

// advance starts and stops what it can, and reports whether there is anything left to wait for.
func (s *scheduler) advance(ctx, taskCtx context.Context) bool {
	if len(s.planned) == 0 {
		s.startTasks(ctx, taskCtx)
		return s.running > 0
	}
	s.blocked = nil
	s.noteChanges()
	s.startTasks(ctx, taskCtx)
	s.services.mu.Lock()
	defer s.services.mu.Unlock()
	switch busy, live := s.steer(ctx, taskCtx); {
	case busy || s.running+s.preparing > 0:
		return true
	case s.blocked != nil && taskCtx.Err() == nil:
		// Nothing is left that could free the mutex. The halt wakes the loop.
		s.failure = cmp.Or(s.failure, s.blocked)
		s.abort()
		return true
	default:
		s.services.scheduling = live && !s.watching
		return s.services.scheduling
	}
}

// contextOf returns the context under which task i runs. The failure of one of its services ends that.
func (s *scheduler) contextOf(taskCtx context.Context, i int) context.Context {
	if len(s.uses[i]) > 0 {
		taskCtx, s.cancels[i] = context.WithCancel(taskCtx)
	}
	return taskCtx
}

// portsFor returns the ports of the services of task i.
func (s *scheduler) portsFor(i int) []protocol.Port {
	if len(s.uses[i]) == 0 {
		return nil
	}
	s.services.mu.Lock()
	defer s.services.mu.Unlock()
	return s.reaches(i)
}

// usable reports whether all services of task i are ready, and whether one of them has failed.
func (s *scheduler) usable(i int) (allReady, failed bool) {
	if len(s.uses[i]) == 0 {
		return true, false
	}
	s.services.mu.Lock()
	defer s.services.mu.Unlock()
	return s.allReady(i), s.anyFailed(i)
}

func (s *scheduler) allReady(i int) bool {
	return !slices.ContainsFunc(s.uses[i], func(p *planned) bool { return p.state != ready || !p.current })
}

func (s *scheduler) anyFailed(i int) bool {
	return slices.ContainsFunc(s.uses[i], func(p *planned) bool { return p.failure != nil })
}

// reaches returns the ports of the services of task i, and the named ones of those that it brings along.
// The caller holds the lock.
func (s *scheduler) reaches(i int) (all []protocol.Port) {
	add := func(p *planned, namedOnly bool) {
		// A service that gets no port reports that when it starts.
		ports, _ := s.services.portsOf(p.service, p.config.Service)
		for _, port := range ports {
			if p.index != i && !hasPort(all, port.Number) && (port.Name != "" || !namedOnly) {
				all = append(all, port)
			}
		}
	}
	for _, p := range s.uses[i] {
		add(p, false)
	}
	for _, j := range s.plan.Services[i].With {
		if p := s.byIndex[j]; p != nil {
			add(p, true)
		}
	}
	return all
}

// want adds a service to a set, with all that it depends on or brings along.
func (s *scheduler) want(set map[*planned]bool, p *planned) {
	if p == nil || set[p] || s.anyFailed(p.index) {
		return
	}
	set[p] = true
	for _, used := range s.uses[p.index] {
		s.want(set, used)
	}
	for _, j := range p.With {
		s.want(set, s.byIndex[j])
	}
}

// demand returns the services that have to run now, and those that a task may yet need. It also sets neededBy.
func (s *scheduler) demand(halted bool) (now, later map[*planned]bool) {
	now, later = map[*planned]bool{}, map[*planned]bool{}
	for _, p := range s.planned {
		p.neededBy = nil
		if p.Kept && (s.watching || !halted) {
			s.want(now, p)
		}
	}
	for _, i := range slices.Sorted(maps.Keys(s.users)) {
		// After a halt, only the tasks that are still ending keep their services.
		if s.cancels[i] == nil && (halted || s.anyFailed(i)) {
			continue
		}
		for _, p := range s.uses[i] {
			p.neededBy = cmp.Or(p.neededBy, s.plan.Tasks[i].Task)
			s.want(later, p)
			if s.users[i] && !halted {
				s.want(now, p)
			}
		}
	}
	for _, p := range s.planned {
		for _, used := range s.uses[p.index] {
			if now[p] && (p.live() || !p.current) {
				used.neededBy = cmp.Or(used.neededBy, p.config)
			}
		}
	}
	return now, later
}

// noteChanges fails the run for each service that has failed, and cancels the tasks that use it.
func (s *scheduler) noteChanges() {
	s.services.mu.Lock()
	defer s.services.mu.Unlock()
	for _, p := range s.planned {
		if p.failure != nil {
			s.fail(p.failure)
		}
		// One that an earlier round has left running counts as started, if nothing has changed.
		if p.dispatch != nil && p.live() && p.state != stopping && p.revision == p.latest {
			p.current = true
		}
	}
	for i, cancel := range s.cancels {
		if s.anyFailed(i) {
			cancel()
		}
	}
}

// steer starts and stops services. It reports whether any is starting or stopping, or may have changed unseen, and
// whether any is live. The caller holds the lock.
func (s *scheduler) steer(ctx, taskCtx context.Context) (busy, live bool) {
	halted := taskCtx.Err() != nil
	now, later := s.demand(halted)
	for _, p := range s.planned {
		switch {
		case p.state == stopping:
		case p.live() && !now[p] && !later[p]:
			s.retire(ctx, p, halted)
		case ctx.Err() != nil || p.dispatch == nil || p.current:
		case p.live():
			s.replace(p)
		case now[p] && s.allReady(p.index):
			s.startService(p)
		}
		// The next round of --watch takes over a service that a canceled one has started.
		busy = busy || p.state == stopping || p.state == starting && (ctx.Err() == nil || !s.watching)
		live = live || p.live()
	}
	return busy || len(s.services.changed) > 0, live
}

// retire stops a service that is not wanted, once the services that depend on it have stopped.
func (s *scheduler) retire(ctx context.Context, p *planned, halted bool) {
	if s.services.inUse(p.service, func(*service) bool { return true }) {
		return
	}
	if ctx.Err() != nil && p.Kept {
		s.canceled = append(s.canceled, p.config.Label)
	}
	if ctx.Err() != nil || halted && p.Kept || s.anyFailed(p.index) {
		p.stop(stopCause(ctx))
	} else {
		p.stop(errUnneeded)
	}
}

// replace stops a service that has changed, but not before the services that depend on it and have changed too. While
// their rebuilds still run, it is not known which have, so it waits. One whose rebuild has failed keeps running.
func (s *scheduler) replace(p *planned) {
	for _, other := range s.planned {
		undecided := other.dispatch != nil || s.running+s.preparing > 0
		if other.live() && !other.current && undecided && slices.Contains(s.uses[other.index], p) {
			return
		}
	}
	p.stop(errOutdated)
}

func (s *scheduler) startService(p *planned) {
	if s.waitsForMutex(p.config) {
		return
	}
	// It may write files.
	s.precheck, p.current = nil, true
	dispatch := p.dispatch
	var err error
	if dispatch.Ports, err = s.services.portsOf(p.service, p.config.Service); err != nil {
		p.failure = taskFailure(p.config, *protocol.AsFailure(err))
		s.fail(p.failure)
		return
	}
	dispatch.Reaches = s.reaches(p.index)
	p.task, p.revision, p.uses, p.startAgain = p.config, p.latest, nil, nil
	for _, used := range s.uses[p.index] {
		p.uses = append(p.uses, used.service)
	}
	script := p.config.Body == protocol.BodyScript
	job := s.pool.Dedicate(workers.Job{Kind: protocol.KindExecute, Message: dispatch, Script: script})
	start := func() { s.launch(p.service, dispatch, job) }
	start()
	if p.Kept {
		p.startAgain = start
	}
}

// reportUnneeded gives an outcome to the services that no task needed.
func (s *scheduler) reportUnneeded(ctx context.Context) {
	for _, p := range s.planned {
		if p.dispatch != nil && !p.current && !p.Kept {
			skipped := protocol.Event{Type: protocol.EventTaskSkipped, Task: p.config, Unneeded: true}
			_ = s.Emit(ctx, skipped) // It fails only when ctx has ended.
		}
	}
}
