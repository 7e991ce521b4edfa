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

// clerks is the number of workers that check and fill home's cache beside its tasks.
func clerks() int { return min(max(runtime.GOMAXPROCS(0)/2, 1), 8) }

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

// Home is the run.Crew of a run on a cluster.
type Home struct {
	Bus *Bus
	Checkout
}

// shift is one plan on the cluster.
type shift struct {
	Home
	id       string
	supplies *supplies
	sharers  func() map[string]bool
	seats    seats
	// probes holds a token for each probe that is under way.
	probes         chan struct{}
	subscription   *nats.Subscription
	stopAnnouncing func()
	// background holds the calls of tidy.
	background sync.WaitGroup

	mu sync.Mutex
	// reserved holds the tickets of admitted tasks that can run only here.
	reserved map[*protocol.Task]ticket
	postings map[int]*posting
	posted   int
	objects  []string
}

// Begin implements run.Crew.
func (h Home) Begin(plan run.Plan) run.Shift {
	s := &shift{
		Home: h, id: rand.Text(), postings: map[int]*posting{},
		reserved: map[*protocol.Task]ticket{}, seats: seats{free: h.Runner.Workers()}, probes: make(chan struct{}, clerks()),
	}
	s.supplies, s.sharers = newSupplies(s, plan), sync.OnceValue(func() map[string]bool { return sharers(plan) })
	s.stopAnnouncing = h.Bus.announceOutages(h.Say)
	var err error
	if s.subscription, err = h.Bus.conn.Subscribe(h.Bus.subject("link", s.id, "*", "*", "*"), s.answer); err != nil {
		h.Say(protocol.ChannelWarn, "The cluster at %s cannot be used, so all tasks run here: %v", h.Bus.Server, err)
	}
	return s
}

// Close implements run.Crew.
func (h Home) Close() { h.Bus.Close() }

func (s *shift) Width() int { return s.Runner.Workers() + maxOffers }

// End removes what the run left on the server.
func (s *shift) End() {
	s.stopAnnouncing()
	if s.subscription == nil {
		return
	}
	_ = s.subscription.Unsubscribe() // It ends with the connection at the latest.
	if !s.Bus.conn.IsConnected() {
		return
	}
	s.mu.Lock()
	offered, objects := s.posted > 0, s.objects
	s.mu.Unlock()
	if offered {
		s.withdraw(s.Bus.subject("offer", s.id, "*"))
	}
	for _, name := range objects {
		s.delete(name)
	}
	s.background.Wait()
}

// tidy removes something from the server, while the run goes on.
func (s *shift) tidy(remove func(context.Context)) {
	s.background.Go(func() {
		ctx, cancel := context.WithTimeout(context.Background(), requestPatience)
		defer cancel()
		remove(ctx)
	})
}

func (s *shift) withdraw(subject string) {
	s.tidy(func(ctx context.Context) { s.Bus.withdraw(ctx, subject) })
}

func (s *shift) delete(name string) {
	s.tidy(func(ctx context.Context) { s.Bus.Objects().delete(ctx, name) })
}

// own notes an object for End to delete.
func (s *shift) own(name string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.objects = append(s.objects, name)
	return name
}

// bound reports whether a task can run only at home.
func (s *shift) bound(task *protocol.Task) bool {
	return !task.Cacheable() || !s.Options().Cache
}

// Admit implements run.Shift.
func (s *shift) Admit(task *protocol.Task) {
	if s.bound(task) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reserved[task] = s.seats.request(true)
	}
}

// Do implements run.Shift.
func (s *shift) Do(ctx context.Context, dispatch *protocol.Execute, receive run.Receiver) (protocol.Result, error) {
	s.mu.Lock()
	seat := s.reserved[dispatch.Task]
	delete(s.reserved, dispatch.Task)
	s.mu.Unlock()
	if seat == nil {
		seat = s.seats.request(s.bound(dispatch.Task))
	}
	// With a worker free at home, nothing needs to travel.
	if s.bound(dispatch.Task) || seat.seated() || s.subscription == nil {
		return s.work(ctx, seat, dispatch, receive)
	}
	// Nor does a worker that comes free wait for the clerks.
	select {
	case <-seat:
		return s.work(ctx, seat, dispatch, receive)
	case <-ctx.Done():
		return s.work(ctx, seat, dispatch, receive)
	case s.probes <- struct{}{}:
	}
	s.seats.giveBack(seat)
	probed, err := s.Runner.Probe(ctx, *dispatch, receive)
	<-s.probes
	if err != nil || probed.Canceled || probed.Failure != nil || !probed.Declined {
		return probed, err
	}
	producers, portable := s.supplies.producersOf(ctx, dispatch.Task)
	if !portable || probed.Key == "" || dispatch.Task.Body == protocol.BodyNone {
		return s.work(ctx, s.seats.request(true), dispatch, receive)
	}
	dependencies := make(map[string]string, len(dispatch.Dependencies))
	for name, passed := range dispatch.Dependencies {
		dependencies[name] = cache.Digest(passed)
	}
	t := &tender{shift: s, dispatch: dispatch, receive: receive, parts: probed.KeyParts, grant: grant{
		Task: dispatch.Task.ID, Key: probed.Key, Args: dispatch.Args, Dependencies: dependencies,
		Spent: dispatch.Spent, Hooked: dispatch.Hooked, Producers: producers,
		Clean: !s.Runner.Cache().HasOutputs(ctx, dispatch), Shared: s.sharers()[dispatch.Task.ID],
		Sandboxed: s.Options().Sandbox != nil, Limits: s.Options().Limits,
	}}
	return t.settle(ctx)
}

// work runs a task on one of home's own workers, once its ticket has a seat.
func (s *shift) work(ctx context.Context, seat ticket, dispatch *protocol.Execute, receive run.Receiver) (protocol.Result, error) {
	select {
	case <-seat:
	case <-ctx.Done():
	}
	result, err := s.Runner.Work(ctx, dispatch, receive)
	s.release(ctx, dispatch, result, err, func() { s.seats.giveBack(seat) })
	return result, err
}

// release calls free, which lets the worker of a task that has ended take another.
// After a failure it does so only once the run has had its chance to halt.
func (s *shift) release(ctx context.Context, dispatch *protocol.Execute, result protocol.Result, err error, free func()) {
	mayRetry := (err != nil || result.Retire) && dispatch.Spent < dispatch.Task.Retries
	if (err != nil || result.Failure != nil) && !mayRetry && !s.Options().Continue {
		context.AfterFunc(ctx, free)
	} else {
		free()
	}
}

// bringHome restores a task from the artifact at path, through the cache's checks.
func (s *shift) bringHome(ctx context.Context, dispatch protocol.Execute, key, path string, receive run.Receiver) (protocol.Result, error) {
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
