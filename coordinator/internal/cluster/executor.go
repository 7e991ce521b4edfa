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

// maxProbes is the number of workers that check and fill the coordinator's cache.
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
	id   string
	plan run.Plan
	// index finds a task in plan.Tasks, and in taskOutputs, by its id.
	index        map[string]int
	taskOutputs  []taskOutputs
	overlapping  func() map[string]bool
	usesServices func(*protocol.Task) bool
	slots        slots
	// probes holds a token for each probe that is under way.
	probes         chan struct{}
	subscription   *nats.Subscription
	stopAnnouncing func()
	// background holds the calls of cleanUp.
	background sync.WaitGroup

	mu sync.Mutex
	// reserved holds the slot requests that Admit has made.
	reserved  map[*protocol.Task]slotRequest
	offers    map[int]*openOffer
	lastOffer int
	objects   []string
}

// Begin implements run.Executor.
func (c Executor) Begin(plan run.Plan) run.Execution {
	e := &execution{
		Executor: c, id: rand.Text(), offers: map[int]*openOffer{}, reserved: map[*protocol.Task]slotRequest{},
		slots: slots{free: c.Runner.Workers()}, probes: make(chan struct{}, maxProbes()),
		plan: plan, index: make(map[string]int, len(plan.Tasks)), taskOutputs: make([]taskOutputs, len(plan.Tasks)),
		overlapping: sync.OnceValue(func() map[string]bool { return overlapping(plan) }), usesServices: plan.UsesServices(),
	}
	for i, scheduled := range plan.Tasks {
		e.index[scheduled.Task.ID] = i
	}
	e.stopAnnouncing = c.Bus.announceFaults(c.Say)
	var err error
	if e.subscription, err = c.Bus.conn.Subscribe(c.Bus.subject("link", e.id, "*", "*", "*"), e.answer); err != nil {
		c.Say(protocol.ChannelWarn, "The cluster at %s cannot be used, so all tasks run here: %v", c.Bus.Server, err)
	}
	return e
}

// Close implements run.Executor.
func (c Executor) Close() { c.Bus.Close() }

func (e *execution) Capacity() int { return e.Runner.Workers() + maxOffers }

// End removes what the run left on the server.
func (e *execution) End() {
	e.stopAnnouncing()
	if e.subscription == nil {
		return
	}
	_ = e.subscription.Unsubscribe() // It ends with the connection at the latest.
	if !e.Bus.conn.IsConnected() {
		return
	}
	e.mu.Lock()
	offered, objects := e.lastOffer > 0, e.objects
	e.mu.Unlock()
	if offered {
		e.withdraw(e.Bus.subject("offer", e.id, "*"))
	}
	for _, name := range objects {
		e.delete(name)
	}
	e.background.Wait()
}

// cleanUp removes something from the server, while the run goes on.
func (e *execution) cleanUp(remove func(context.Context)) {
	e.background.Go(func() {
		ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
		defer cancel()
		remove(ctx)
	})
}

func (e *execution) withdraw(subject string) {
	e.cleanUp(func(ctx context.Context) { purge(ctx, e.Bus.offers, subject) })
}

func (e *execution) delete(name string) {
	e.cleanUp(func(ctx context.Context) { e.Bus.deleteObject(ctx, name) })
}

// deleteAtEnd notes an object for End to delete.
func (e *execution) deleteAtEnd(name string) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.objects = append(e.objects, name)
	return name
}

// localOnly reports whether a task cannot run on another machine.
func (e *execution) localOnly(task *protocol.Task) bool {
	return !task.Cacheable() || task.Observed() || task.Interactive || !e.Options().Cache || e.Options().Force
}

func (e *execution) Admit(task *protocol.Task) {
	if e.localOnly(task) {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.reserved[task] = e.slots.request(true)
	}
}

// Do uses a free local worker, or else checks the cache and offers a miss.
func (e *execution) Do(ctx context.Context, dispatch *protocol.Execute, receive run.Receiver) (protocol.Result, error) {
	e.mu.Lock()
	slot := e.reserved[dispatch.Task]
	delete(e.reserved, dispatch.Task)
	e.mu.Unlock()
	localOnly := e.localOnly(dispatch.Task) || e.usesServices(dispatch.Task)
	if slot == nil {
		slot = e.slots.request(localOnly)
	}
	t := &clusterTask{execution: e, dispatch: dispatch, receive: receive}
	if localOnly || slot.granted() || e.subscription == nil {
		return t.runLocally(ctx, slot)
	}
	// A local worker that comes free takes the task without waiting for a probe.
	select {
	case <-slot:
		return t.runLocally(ctx, slot)
	case <-ctx.Done():
		return t.runLocally(ctx, slot)
	case e.probes <- struct{}{}:
	}
	e.slots.release(slot)
	probed, err := e.Runner.Probe(ctx, *dispatch, receive)
	<-e.probes
	if err != nil || probed.Canceled || probed.Failure != nil || !probed.Declined {
		return probed, err
	}
	producers, portable := e.producersOf(ctx, dispatch.Task)
	if !portable || probed.Key == "" || dispatch.Task.Body == protocol.BodyNone {
		return t.runLocally(ctx, e.slots.request(true))
	}
	dependencies := make(map[string]string, len(dispatch.Dependencies))
	for name, passed := range dispatch.Dependencies {
		dependencies[name] = cache.Digest(passed)
	}
	t.parts, t.grant = probed.KeyParts, grant{
		Task: dispatch.Task.ID, Key: probed.Key, Args: dispatch.Args, Dependencies: dependencies,
		Spent: dispatch.Spent, Hooked: dispatch.Hooked, Producers: producers,
		Timeout: dispatch.Timeout, Masks: dispatch.Masks, Params: dispatch.Task.Assigned,
		Clean: !e.Runner.Cache().HasOutputs(ctx, dispatch), Shared: e.overlapping()[dispatch.Task.ID],
		Sandboxed: e.Options().Sandbox != nil, Limits: e.Options().Limits,
	}
	return t.run(ctx)
}

// runLocally waits for the slot, and runs the task on one of the coordinator's own workers.
func (t *clusterTask) runLocally(ctx context.Context, slot slotRequest) (protocol.Result, error) {
	select {
	case <-slot:
	case <-ctx.Done():
	}
	result, err := t.Runner.RunLocally(ctx, t.dispatch, t.receive)
	t.release(ctx, result, err, func() { t.slots.release(slot) })
	return result, err
}

// release calls free, which lets the task's worker take another. After a failure it first waits for the run to halt.
func (t *clusterTask) release(ctx context.Context, result protocol.Result, err error, free func()) {
	mayRetry := (err != nil || result.Retire) && t.dispatch.Spent < t.dispatch.Task.Retries
	if (err != nil || result.Failure != nil) && !mayRetry && !t.Options().Continue {
		context.AfterFunc(ctx, free)
	} else {
		free()
	}
}

// restoreArtifact restores the task from the artifact at path, through the cache's checks.
func (t *clusterTask) restoreArtifact(ctx context.Context, held *lease, path string) (protocol.Result, error) {
	select {
	case t.probes <- struct{}{}:
	case <-ctx.Done():
		return protocol.Result{Canceled: true}, nil
	}
	defer func() { <-t.probes }()
	dispatch := *t.dispatch
	dispatch.Fetch = true
	result, err := t.Runner.Probe(ctx, dispatch, func(from workers.Worker, frame protocol.Frame) error {
		switch frame.Kind {
		case protocol.KindOutput:
			return t.receive(held, frame)
		case protocol.KindFetch:
			var fetch protocol.Fetch
			if err := frame.Decode(&fetch); err != nil {
				return err
			}
			reply := protocol.InputReply{ID: fetch.ID}
			if fetch.Key == t.grant.Key {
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
