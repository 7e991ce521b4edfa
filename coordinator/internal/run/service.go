package run

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/loopback"
	"github.com/nadle-go/nadle/internal/readiness"
	"github.com/nadle-go/nadle/protocol"
)

// The causes with which the scheduler stops a service. One that is outdated starts again, so it gets no outcome.
var (
	errUnneeded = workers.Stop("no task needs the service")
	errHalted   = workers.Stop("the run has failed")
	errOutdated = workers.Stop("the service has changed")
)

type serviceState int

const (
	stopped serviceState = iota
	starting
	ready
	stopping
)

// services holds a Runner's services by id. Under --watch they outlive a call of Execute.
type services struct {
	// mu guards the fields here and those of each service.
	mu  sync.Mutex
	all map[string]*service
	// changed gets a token whenever a service's state has changed.
	changed chan struct{}
	// watching is true under --watch, and scheduling during a call of Execute.
	watching, scheduling bool
}

// service is one service, running or not.
type service struct {
	state serviceState
	// named holds the port of each variable. They stay the same when the service starts again.
	named map[string]int
	// neededBy is a task or service that cannot do without it, or nil.
	neededBy *protocol.Task
	// failure is from its last start.
	failure *protocol.Failure
	// startAgain is set for a requested service.
	startAgain func()

	// The rest describes its last start.
	task     *protocol.Task
	ports    []protocol.Port
	revision string
	uses     []*service
	cancel   context.CancelCauseFunc
}

func (v *service) live() bool { return v.state != stopped }

// stop does not wait. The caller holds the lock.
func (v *service) stop(cause error) {
	if v.live() {
		v.state = stopping
		v.cancel(cause)
	}
}

// update changes a service under the lock, and wakes whoever waits for that.
func (ss *services) update(change func()) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	change()
	select {
	case ss.changed <- struct{}{}:
	default:
	}
}

// inUse reports whether a live service that pick selects depends on v. The caller holds the lock.
func (ss *services) inUse(v *service, pick func(*service) bool) bool {
	for _, other := range ss.all {
		if other.live() && slices.Contains(other.uses, v) && pick(other) {
			return true
		}
	}
	return false
}

// stopAll stops all services but those to keep, each after its dependents, and waits for them.
func (ss *services) stopAll(cause error, keep map[*service]bool) {
	for ; ; <-ss.changed {
		left := false
		ss.mu.Lock()
		for _, v := range ss.all {
			if keep[v] {
				continue
			}
			left, v.startAgain = left || v.live(), nil
			if !ss.inUse(v, func(other *service) bool { return !keep[other] }) {
				v.stop(cause)
			}
		}
		ss.mu.Unlock()
		if !left {
			return
		}
	}
}

// KeepServices lets requested services run on from one call of Execute to the next, which restarts those that have
// changed. The function that it returns stops them, because of ctx.
func (r *Runner) KeepServices(ctx context.Context) (stop func()) {
	r.services.update(func() { r.services.watching = true })
	return func() { r.services.stopAll(stopCause(ctx), nil) }
}

// stopCause returns the signal that has ended ctx, or else errHalted.
func stopCause(ctx context.Context) error {
	if cause := context.Cause(ctx); isInterrupt(cause) {
		return cause
	}
	return errHalted
}

func isInterrupt(cause error) bool {
	return cause != nil && protocol.AsFailure(cause).Type == protocol.InterruptedError
}

// startEnded starts a requested service that has ended, and reports whether there was one.
func (ss *services) startEnded(id string) (started bool) {
	ss.update(func() {
		v := ss.all[id]
		if started = v != nil && !v.live() && v.startAgain != nil && (ss.watching || ss.scheduling); started {
			v.startAgain()
		}
	})
	return started
}

// portsOf returns a service's ports, and picks free ones at first need. The caller holds the lock.
func (ss *services) portsOf(v *service, config *protocol.Service) (ports []protocol.Port, err error) {
	for _, name := range config.Ports {
		for v.named[name] == 0 {
			free, err := loopback.Free()
			if err != nil {
				return nil, fmt.Errorf("There is no free port for %s: %w", name, err)
			}
			if !ss.picked(free) {
				v.named[name] = free
			}
		}
		ports = append(ports, protocol.Port{Name: name, Number: v.named[name]})
	}
	if fixed := readiness.Port(config.Ready, ports); fixed != 0 && !hasPort(ports, fixed) {
		ports = append(ports, protocol.Port{Number: fixed})
	}
	return ports, nil
}

func (ss *services) picked(port int) bool {
	for _, v := range ss.all {
		for _, number := range v.named {
			if number == port {
				return true
			}
		}
	}
	return false
}

func hasPort(ports []protocol.Port, number int) bool {
	return slices.ContainsFunc(ports, func(port protocol.Port) bool { return port.Number == number })
}

// checkPorts fails if something else holds one of a service's ports, which would pass for the service being ready.
func (ss *services) checkPorts(ctx context.Context, v *service, ports []protocol.Port) error {
	for _, port := range ports {
		if other := ss.otherHolder(v, port.Number); other != "" {
			return fmt.Errorf("Port %d is also that of the service %s.", port.Number, other)
		}
		if loopback.Accepts(ctx, port.Number) {
			return fmt.Errorf("Port %d is already in use by another program.", port.Number)
		}
	}
	return nil
}

func (ss *services) otherHolder(v *service, port int) string {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	for _, other := range ss.all {
		if other != v && other.live() && hasPort(other.ports, port) {
			return other.task.Label
		}
	}
	return ""
}

// serviceRun follows a service from its start to its outcome, through its restarts.
type serviceRun struct {
	*taskRun
	v        *service
	job      workers.Job
	wasReady bool
}

// launch starts a service on a goroutine of its own. Nothing but stop cancels it. The caller holds the lock.
func (s *scheduler) launch(v *service, dispatch *protocol.Execute, job workers.Job) {
	ctx, cancel := context.WithCancelCause(context.Background())
	v.state, v.failure, v.cancel, v.ports = starting, nil, cancel, dispatch.Ports
	r := &serviceRun{taskRun: s.newTaskRun(dispatch), v: v, job: job}
	go func() {
		defer cancel(nil)
		outcome := r.run(ctx)
		if outcome.Type != "" {
			_ = s.Emit(ctx, outcome) // It fails only if a hook outlasts the run.
		}
		heard := true
		s.services.update(func() { v.state, v.failure, heard = stopped, outcome.Failure, s.services.scheduling })
		if outcome.Failure != nil && !heard {
			s.say(protocol.ChannelError, outcome.Failure.Message)
		}
	}()
}

func (r *serviceRun) run(ctx context.Context) protocol.Event {
	if r.lentAs(r.task) != nil {
		return r.standIn(ctx)
	}
	r.job.Receive = func(from workers.Worker, frame protocol.Frame) error {
		if frame.Kind == protocol.KindServiceReady {
			r.announce(ctx)
			return nil
		}
		return r.receive(ctx, ctx, from, frame)
	}
	for crashes := 0; ; r.started, r.wasReady = (time.Time{}), false {
		if err := r.services.checkPorts(ctx, r.v, r.dispatch.Ports); err != nil {
			return r.outcome(protocol.Result{Failure: protocol.AsFailure(err)})
		}
		result, _, cause := r.do(ctx, func(ctx context.Context) (protocol.Result, error) { return r.pool.Do(ctx, r.job) })
		var neededBy *protocol.Task
		r.services.update(func() {
			neededBy = r.v.neededBy
			if r.v.state == ready {
				r.v.state = starting
			}
		})
		if result.Canceled && ctx.Err() != nil {
			cause = context.Cause(ctx)
		}
		switch {
		case errors.Is(cause, errOutdated):
			r.say(protocol.ChannelLog, "Restarting the service "+r.task.Label+".")
			return protocol.Event{}
		case isRestart(cause):
			continue
		case errors.Is(cause, errStopped) && neededBy != nil && neededBy.Service == nil:
			result.Canceled, result.Failure = false, earlyEnd("It was stopped", neededBy)
		case errors.Is(cause, errStopped), errors.Is(cause, errUnneeded) && r.wasReady:
			result.Canceled = false
		case result.Canceled, result.Failure != nil:
		case !r.wasReady:
			result.Failure = protocol.AsFailure(errors.New("It ended before it was ready."))
		case neededBy != nil:
			result.Failure = earlyEnd("It ended", neededBy)
		}
		limit := r.task.Service.Restart
		if cause != nil || result.Failure == nil || result.Failure.Type == readiness.NotReady || crashes == limit {
			return r.outcome(result)
		}
		crashes++
		r.warn(fmt.Sprintf("Service %s crashed, so it starts again (%d of %d): %s",
			r.task.Label, crashes, limit, result.Failure.Message))
	}
}

func earlyEnd(what string, neededBy *protocol.Task) *protocol.Failure {
	return protocol.AsFailure(fmt.Errorf("%s while %s still needed it.", what, neededBy.Label))
}

// announce emits the event before it releases the dependents.
func (r *serviceRun) announce(ctx context.Context) {
	if r.wasReady {
		return
	}
	r.wasReady = true
	r.output.flush()
	event := protocol.Event{Type: protocol.EventTaskReady, Duration: time.Since(r.started), Ports: r.dispatch.Ports}
	r.services.update(func() { event.Revision = r.v.revision })
	_ = r.Emit(ctx, r.labeled(event)) // No hook hears of it.
	r.services.update(func() {
		if r.v.state == starting {
			r.v.state = ready
		}
	})
}
