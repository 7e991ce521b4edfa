package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
)

const (
	// absentBeats is how long nobody may be listening as home before a task is given up.
	// It lets home reconnect to a server that has restarted.
	absentBeats = 4
	// heldBack is the pause before data that home had no room for is offered again.
	heldBack = 20 * time.Millisecond
)

// errand is a machine's end of one task.
type errand struct {
	*service
	engagement *engagement
	lease      string
	link       *link
	out        *protocol.Writer
	grant      grant
	supplied   chan string
	// finished is set once all of a passed task is written to the link. After any other
	// end, home says when the machine may go on, since the run may be about to halt.
	finished atomic.Bool

	workerMu sync.Mutex
	worker   workers.Worker
}

// carryOut claims an offer and, if home grants it, runs the task. It calls
// answered once home has decided, or is found to be gone. It calls passed if the
// task succeeds, before its outputs are sent.
func (s *service) carryOut(ctx context.Context, engaged *engagement, o offer, answered, passed func()) {
	wake := make(chan struct{}, 1)
	signal := func() {
		select {
		case wake <- struct{}{}:
		default:
		}
	}
	e := &errand{service: s, engagement: engaged, lease: rand.Text(), link: newLink(signal), supplied: make(chan string, 1)}
	e.out = protocol.NewWriter(e.link)
	if pokes, err := s.Bus.conn.Subscribe(s.Bus.subject("poke", s.id, e.lease), func(*nats.Msg) { signal() }); err == nil {
		defer func() { _ = pokes.Unsubscribe() }() // Without pokes, news comes with each beat.
	}
	e.send(kindHello, hello{Name: s.name})

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	over := make(chan struct{})
	go func() {
		defer close(over)
		e.link.sever(e.converse(s.Bus.subject("link", o.Run, o.Number, s.id, e.lease), wake))
	}()
	defer func() { <-over }()

	in := protocol.NewReader(e.link)
	frame, err := in.Read()
	answered()
	if err != nil {
		return
	}
	if frame.Kind != kindGrant || frame.Decode(&e.grant) != nil {
		e.send(kindEnd, end{HandedBack: "it did not understand the task"})
		return
	}
	go func() {
		defer cancel()
		e.listen(in, cancel)
	}()
	go func() {
		select {
		case <-s.Hurry:
			cancel()
		case <-ctx.Done():
		}
	}()
	ended := e.run(ctx)
	if ended.passed() {
		passed()
	}
	ended = e.deliver(ctx, ended)
	s.Say(protocol.ChannelLog, "Task %s: %s", e.grant.Task, ended)
	e.send(kindEnd, ended)
	e.finished.Store(ended.passed())
	signal()
}

func (e *errand) send(kind protocol.Kind, message any) {
	_ = e.out.Send(kind, message) // A broken link is noticed by its reader.
}

// converse exchanges packets with home until that has all of a passed task, ends the
// lease or is gone.
func (e *errand) converse(subject string, wake <-chan struct{}) error {
	var missed, absent int32
	for granted := false; ; {
		select {
		case <-wake: // This packet has that news.
		default:
		}
		reply, err := e.Bus.conn.Request(subject, e.link.packet(), requestPatience)
		wait := beat
		switch {
		case err == nil && len(reply.Data) == 0:
			return errLeaseOver
		case err == nil:
			granted, missed, absent = true, 0, 0
			moved, err := e.link.accept(reply.Data)
			if err != nil {
				return err
			}
			switch finished, sending := e.finished.Load(), e.link.sending(); {
			case finished && !sending:
				return errLeaseOver
			case moved && (sending || len(reply.Data) == packetHeader+packetData):
				continue
			case sending:
				wait = heldBack
			}
		case errors.Is(err, nats.ErrNoResponders):
			if absent++; absent > absentBeats || !granted {
				return err
			}
		case errors.Is(err, nats.ErrTimeout):
			missed += e.Bus.beatWeight() * int32(requestPatience/beat)
			wait = 0
		default:
			missed += e.Bus.beatWeight()
		}
		if missed > leaseBeats*outageFactor {
			return err
		}
		// While home cannot be reached, new output must not hasten giving up on it.
		hasten := wake
		if err != nil {
			hasten = nil
		}
		select {
		case <-hasten:
		case <-time.After(wait):
		}
	}
}

// listen hands on home's frames until the link breaks.
func (e *errand) listen(in *protocol.Reader, cancel func()) {
	for {
		frame, err := in.Read()
		if err != nil {
			return
		}
		switch frame.Kind {
		case protocol.KindCancel:
			cancel()
		case kindSupplied:
			var failure string
			if err := frame.Decode(&failure); err != nil {
				failure = err.Error()
			}
			select {
			case e.supplied <- failure:
			default:
			}
		case protocol.KindProceed, protocol.KindInputReply:
			var reply protocol.InputReply
			e.workerMu.Lock()
			if e.worker != nil && frame.Decode(&reply) == nil {
				e.worker.Send(frame.Kind, reply)
			}
			e.workerMu.Unlock()
		}
	}
}

// relay sends home a worker's frame.
func (e *errand) relay(from workers.Worker, frame protocol.Frame) error {
	e.workerMu.Lock()
	first := e.worker != from
	e.worker = from
	e.workerMu.Unlock()
	if first {
		e.send(kindWorker, from.Number())
	}
	// If the link is broken the task is being canceled, and its worker is not to blame.
	_ = e.out.Write(frame.Kind, frame.Payload)
	return nil
}

func (e *errand) run(ctx context.Context) end {
	if err := e.engagement.unfit; err != nil {
		return end{HandedBack: "its checkout does not load: " + err.Error()}
	}
	dispatch, ok := e.Describe(e.grant.Task)
	switch {
	case !ok:
		return end{HandedBack: "its checkout has no such task"}
	case !dispatch.Task.Cacheable() || !e.Options().Cache || e.grant.Key == "":
		return end{HandedBack: "it does not cache that task"}
	case e.grant.Sandboxed && e.Options().Sandbox == nil:
		return end{HandedBack: "it has not joined with --sandbox"}
	case e.grant.Limits != protocol.Limits{} && e.grant.Limits != e.Options().Limits:
		return end{HandedBack: "it has not joined with the run's --limit flags"}
	}
	if err := e.stock(ctx); ctx.Err() != nil {
		return end{Result: protocol.Result{Canceled: true}}
	} else if err != nil {
		return end{HandedBack: err.Error()}
	}
	bare := e.clearLeftovers(ctx, &dispatch)
	// What the checkout knows by itself counts for more than what home says.
	dependencies := map[string]string{}
	maps.Copy(dependencies, e.grant.Dependencies)
	maps.Copy(dependencies, e.Upstream(ctx, dispatch.Task))
	maps.DeleteFunc(dependencies, func(_, fingerprint string) bool { return fingerprint == "" })
	dispatch.Dependencies, dispatch.Key, dispatch.Args, dispatch.Spent, dispatch.Hooked = dependencies, e.grant.Key, e.grant.Args, e.grant.Spent, e.grant.Hooked

	result, err := e.Runner.Work(ctx, &dispatch, e.relay)
	e.workerMu.Lock()
	e.worker = nil
	e.workerMu.Unlock()
	if bare && !e.grant.Shared && (err != nil || result.Canceled) {
		// Otherwise nobody would know whose these files are, and they would stay for good.
		_ = e.Runner.Cache().ClaimOutputs(context.WithoutCancel(ctx), &dispatch)
	}
	if lost, ok := errors.AsType[*workers.LostError](err); ok {
		return end{Lost: lost.Cause}
	} else if err != nil {
		return end{HandedBack: err.Error()}
	}
	result.Daemons = nil
	return end{Result: result}
}

// stock puts the outputs of the task's dependencies in place.
func (e *errand) stock(ctx context.Context) error {
	e.engagement.stocking.Lock()
	defer e.engagement.stocking.Unlock()
	changed := false
	for i, wanted := range e.grant.Producers {
		if e.engagement.stocked[wanted.Task] != wanted.Outputs && !e.has(ctx, wanted) {
			if err := e.obtain(ctx, i, wanted); err != nil {
				return fmt.Errorf("it could not get the outputs of %s: %w", wanted.Task, err)
			}
			changed = true
		}
		e.engagement.stocked[wanted.Task] = wanted.Outputs
	}
	// Where two tasks write the same files, the outputs of one have undone the other's.
	for _, wanted := range e.grant.Producers {
		if changed && !e.has(ctx, wanted) {
			clear(e.engagement.stocked)
			return fmt.Errorf("the outputs of %s overlap with those of another dependency", wanted.Task)
		}
	}
	return nil
}

func (e *errand) has(ctx context.Context, wanted producer) bool {
	dispatch, ok := e.Describe(wanted.Task)
	if !ok {
		return false
	}
	here, err := e.Runner.Cache().OutputsFingerprint(ctx, &dispatch)
	return err == nil && here == wanted.Outputs
}

func (e *errand) obtain(ctx context.Context, i int, wanted producer) error {
	dispatch, ok := e.Describe(wanted.Task)
	if !ok {
		return errors.New("its checkout has no such task")
	}
	store := e.Runner.Cache()
	e.send(kindNeed, i)
	select {
	case failure := <-e.supplied:
		if failure != "" {
			return errors.New(failure)
		}
	case <-ctx.Done():
		return ctx.Err()
	}
	return e.Bus.Objects().download(ctx, store, outputsObject(e.engagement.run, wanted.Task), func(outputs *os.File) error {
		return store.UnpackOutputs(ctx, &dispatch, wanted.Outputs, outputs)
	})
}

// deliver puts a passed task's artifact in the bucket, or a failed one's log.
func (e *errand) deliver(ctx context.Context, ended end) end {
	objects, store, run, result := e.Bus.Objects(), e.Runner.Cache(), e.engagement.run, ended.Result
	switch {
	case ended.Lost != "" || ended.HandedBack != "" || result.Canceled || result.Declined:
		return ended
	case result.Failure != nil:
		// The failure must not wait long for its log.
		ctx, cancel := context.WithTimeout(ctx, requestPatience)
		defer cancel()
		logged := result.Log != "" && objects.upload(ctx, store, logObject(run, e.lease), func(w io.Writer) error {
			log, err := os.Open(result.Log)
			if err != nil {
				return err
			}
			defer log.Close()
			_, err = io.Copy(w, log)
			return err
		}) == nil
		return end{Result: result, Log: logged}
	}
	if err := objects.upload(ctx, store, artifactObject(run, e.lease), func(w io.Writer) error {
		return store.Export(w, e.grant.Task, e.grant.Key)
	}); errors.Is(err, fs.ErrNotExist) {
		return end{HandedBack: "it could not cache the result, as when a task changes its own inputs"}
	} else if err != nil {
		return end{HandedBack: "it could not send the outputs: " + err.Error()}
	}
	return end{Result: result}
}

// String says in a few words what became of the task.
func (e end) String() string {
	switch {
	case e.HandedBack != "":
		return "handed back, because " + e.HandedBack
	case e.Result.Declined:
		return "handed back, because its cache key differs here"
	case e.Result.Canceled:
		return "canceled"
	case e.Lost != "" || e.Result.Failure != nil:
		return "failed"
	}
	return "done"
}
