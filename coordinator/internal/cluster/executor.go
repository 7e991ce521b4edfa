package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"runtime"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// maxOffers bounds the tasks that are on offer or on other machines at once.
const maxOffers = 512

// maxProbes is the number of workers that check and fill home's cache beside its tasks.
func maxProbes() int { return min(max(runtime.GOMAXPROCS(0)/2, 1), 8) }

// Checkout is a machine's own copy of the project.
type Checkout struct {
	Runner *run.Runner
	// Describe returns the dispatch of the task with this id, without arguments or dependencies.
	Describe func(id string) (protocol.Execute, bool)
	// Upstream returns the fingerprints that a task's key takes from this checkout's
	// files and not from other tasks, by their names among its dependencies.
	Upstream func(ctx context.Context, task *protocol.Task) map[string]string
	Options  func() protocol.Options
	Root     func() string
	// Say prints one message.
	Say func(channel protocol.Channel, format string, args ...any)
	// Hurry is closed when nothing is to be waited for any more.
	Hurry <-chan struct{}
}

// Executor is the run.Executor of a run on a cluster.
type Executor struct {
	Bus *Bus
	Checkout
}

// execution is one plan on the cluster.
type execution struct {
	Executor
	id                string
	dependencyOutputs *dependencyOutputs
	overlapping       func() map[string]bool
	slots             slots
	// probes holds a token for each probe that is under way.
	probes         chan struct{}
	subscription   *nats.Subscription
	stopAnnouncing func()
	// background holds the calls of tidy.
	background sync.WaitGroup

	mu sync.Mutex
	// reserved holds the tickets of admitted tasks that can run only here.
	reserved  map[*protocol.Task]slotRequest
	offers    map[int]*openOffer
	lastOffer int
	objects   []string
}

// Begin implements run.Executor.
func (e Executor) Begin(plan run.Plan) run.Execution {
	s := &execution{
		Executor: e, id: rand.Text(), offers: map[int]*openOffer{},
		reserved: map[*protocol.Task]slotRequest{}, slots: slots{free: e.Runner.Workers()}, probes: make(chan struct{}, maxProbes()),
	}
	s.dependencyOutputs, s.overlapping = newDependencyOutputs(s, plan), sync.OnceValue(func() map[string]bool { return overlapping(plan) })
	s.stopAnnouncing = e.Bus.announceOutages(e.Say)
	var err error
	if s.subscription, err = e.Bus.conn.Subscribe(e.Bus.subject("link", s.id, "*", "*", "*"), s.answer); err != nil {
		e.Say(protocol.ChannelWarn, "The cluster at %s cannot be used, so all tasks run here: %v", e.Bus.Server, err)
	}
	return s
}

// Close implements run.Executor.
func (e Executor) Close() { e.Bus.Close() }

func (s *execution) Capacity() int { return s.Runner.Workers() + maxOffers }

// End removes what the run left on the server.
func (s *execution) End() {
	s.stopAnnouncing()
	if s.subscription == nil {
		return
	}
	_ = s.subscription.Unsubscribe() // It ends with the connection at the latest.
	if !s.Bus.conn.IsConnected() {
		return
	}
	s.mu.Lock()
	offered, objects := s.lastOffer > 0, s.objects
	s.mu.Unlock()
	if offered {
		s.withdraw(s.Bus.subject("offer", s.id, "*"))
	}
	for _, name := range objects {
		s.delete(name)
	}
	s.background.Wait()
}

// cleanUp removes something from the server, while the run goes on.
func (s *execution) cleanUp(remove func(context.Context)) {
	s.background.Go(func() {
		ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
		defer cancel()
		remove(ctx)
	})
}

func (s *execution) withdraw(subject string) {
	s.cleanUp(func(ctx context.Context) { s.Bus.withdraw(ctx, subject) })
}

func (s *execution) delete(name string) {
	s.cleanUp(func(ctx context.Context) { s.Bus.Objects().delete(ctx, name) })
}

// deleteAtEnd notes an object for End to delete.
func (s *execution) deleteAtEnd(name string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.objects = append(s.objects, name)
	return name
}

// localOnly reports whether a task can run only at home.
func (s *execution) localOnly(task *protocol.Task) bool {
	return !task.Cacheable() || !s.Options().Cache
}

// Admit implements run.Execution.
func (s *execution) Admit(task *protocol.Task) {
	if s.localOnly(task) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reserved[task] = s.slots.request(true)
	}
}

// Do implements run.Execution.
func (s *execution) Do(ctx context.Context, dispatch *protocol.Execute, receive run.Receiver) (protocol.Result, error) {
	s.mu.Lock()
	slot := s.reserved[dispatch.Task]
	delete(s.reserved, dispatch.Task)
	s.mu.Unlock()
	if slot == nil {
		slot = s.slots.request(s.localOnly(dispatch.Task))
	}
	// With a worker free at home, nothing needs to travel.
	if s.localOnly(dispatch.Task) || slot.granted() || s.subscription == nil {
		return s.runLocally(ctx, slot, dispatch, receive)
	}
	// Nor does a worker that comes free wait for the clerks.
	select {
	case <-slot:
		return s.runLocally(ctx, slot, dispatch, receive)
	case <-ctx.Done():
		return s.runLocally(ctx, slot, dispatch, receive)
	case s.probes <- struct{}{}:
	}
	s.slots.release(slot)
	probed, err := s.Runner.Probe(ctx, *dispatch, receive)
	<-s.probes
	if err != nil || probed.Canceled || probed.Failure != nil || !probed.Declined {
		return probed, err
	}
	producers, portable := s.dependencyOutputs.producersOf(ctx, dispatch.Task)
	if !portable || probed.Key == "" || dispatch.Task.Body == protocol.BodyNone {
		return s.runLocally(ctx, s.slots.request(true), dispatch, receive)
	}
	dependencies := make(map[string]string, len(dispatch.Dependencies))
	for name, passed := range dispatch.Dependencies {
		dependencies[name] = cache.Digest(passed)
	}
	t := &offeredTask{execution: s, dispatch: dispatch, receive: receive, parts: probed.KeyParts, grant: grant{
		Task: dispatch.Task.ID, Key: probed.Key, Args: dispatch.Args, Dependencies: dependencies,
		Spent: dispatch.Spent, Hooked: dispatch.Hooked, Producers: producers,
		Clean: !s.Runner.Cache().HasOutputs(ctx, dispatch), Shared: s.overlapping()[dispatch.Task.ID],
		Sandboxed: s.Options().Sandbox != nil, Limits: s.Options().Limits,
	}}
	return t.run(ctx)
}

// runLocally runs a task on one of home's own workers, once its ticket has a seat.
func (s *execution) runLocally(ctx context.Context, slot slotRequest, dispatch *protocol.Execute, receive run.Receiver) (protocol.Result, error) {
	select {
	case <-slot:
	case <-ctx.Done():
	}
	result, err := s.Runner.RunLocally(ctx, dispatch, receive)
	s.release(ctx, dispatch, result, err, func() { s.slots.release(slot) })
	return result, err
}

// release calls free, which lets the worker of a task that has ended take another.
// After a failure it does so only once the run has had its chance to halt.
func (s *execution) release(ctx context.Context, dispatch *protocol.Execute, result protocol.Result, err error, free func()) {
	mayRetry := (err != nil || result.Retire) && dispatch.Spent < dispatch.Task.Retries
	if (err != nil || result.Failure != nil) && !mayRetry && !s.Options().Continue {
		context.AfterFunc(ctx, free)
	} else {
		free()
	}
}

// restoreArtifact restores a task from the artifact at path, through the cache's checks.
func (s *execution) restoreArtifact(ctx context.Context, dispatch protocol.Execute, key, path string, receive run.Receiver) (protocol.Result, error) {
	select {
	case s.probes <- struct{}{}:
	case <-ctx.Done():
		return protocol.Result{Canceled: true}, nil
	}
	defer func() { <-s.probes }()
	dispatch.Fetch = true
	result, err := s.Runner.Probe(ctx, dispatch, func(from workers.Worker, frame protocol.Frame) error {
		switch frame.Kind {
		case protocol.KindOutput:
			return receive(from, frame)
		case protocol.KindFetch:
			var fetch protocol.Fetch
			if err := frame.Decode(&fetch); err != nil {
				return err
			}
			reply := protocol.InputReply{ID: fetch.ID}
			if fetch.Key == key {
				reply.Answer = path
			}
			from.Send(protocol.KindInputReply, reply)
		}
		return nil
	})
	switch {
	case err == nil && result.Failure != nil:
		err = result.Failure
	case err == nil && result.Declined:
		err = errors.New("its inputs changed meanwhile, or files that it did not make are among its outputs here")
	}
	return result, err
}
