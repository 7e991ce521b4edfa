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
	// absentHeartbeats is how long nobody may be listening as home before a task is given up.
	// It lets home reconnect to a server that has restarted.
	absentHeartbeats = 4
	// resendPause is the pause before data that home had no room for is offered again.
	resendPause = 20 * time.Millisecond
)

// remoteTask is a machine's end of one task.
type remoteTask struct {
	*activeMachine
	joinedRun *joinedRun
	lease     string
	link      *link
	out       *protocol.Writer
	grant     grant
	uploaded  chan string
	// finished is set once all of a passed task is written to the link. After any other
	// end, home says when the machine may go on, since the run may be about to halt.
	finished atomic.Bool

	workerMu sync.Mutex
	worker   workers.Worker
}

// claimAndRun claims an offer and, if home grants it, runs the task. It calls
// answered once home has decided, or is found to be gone. It calls passed if the
// task succeeds, before its outputs are sent.
func (s *activeMachine) claimAndRun(ctx context.Context, joined *joinedRun, o offer, answered, passed func()) {
	wake := make(chan struct{}, 1)
	signal := func() {
		select {
		case wake <- struct{}{}:
		default:
		}
	}
	t := &remoteTask{activeMachine: s, joinedRun: joined, lease: rand.Text(), link: newLink(signal), uploaded: make(chan string, 1)}
	t.out = protocol.NewWriter(t.link)
	if notices, err := s.Bus.conn.Subscribe(s.Bus.subject("poke", s.id, t.lease), func(*nats.Msg) { signal() }); err == nil {
		defer func() { _ = notices.Unsubscribe() }() // Without pokes, news comes with each beat.
	}
	t.send(kindHello, hello{Name: s.name})

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	over := make(chan struct{})
	go func() {
		defer close(over)
		t.link.fail(t.exchangePackets(s.Bus.subject("link", o.Run, o.Number, s.id, t.lease), wake))
	}()
	defer func() { <-over }()

	in := protocol.NewReader(t.link)
	frame, err := in.Read()
	answered()
	if err != nil {
		return
	}
	if frame.Kind != kindGrant || frame.Decode(&t.grant) != nil {
		t.send(kindEnd, end{HandedBack: "it did not understand the task"})
		return
	}
	go func() {
		defer cancel()
		t.listen(in, cancel)
	}()
	go func() {
		select {
		case <-s.Hurry:
			cancel()
		case <-ctx.Done():
		}
	}()
	ended := t.run(ctx)
	if ended.passed() {
		passed()
	}
	ended = t.deliver(ctx, ended)
	s.Say(protocol.ChannelLog, "Task %s: %s", t.grant.Task, ended)
	t.send(kindEnd, ended)
	t.finished.Store(ended.passed())
	signal()
}

func (t *remoteTask) send(kind protocol.Kind, message any) {
	_ = t.out.Send(kind, message) // A broken link is noticed by its reader.
}

// exchangePackets exchanges packets with home until that has all of a passed task, ends the
// lease or is gone.
func (t *remoteTask) exchangePackets(subject string, wake <-chan struct{}) error {
	var missed, absent int32
	for granted := false; ; {
		select {
		case <-wake: // This packet has that news.
		default:
		}
		reply, err := t.Bus.conn.Request(subject, t.link.packet(), requestTimeout)
		wait := heartbeat
		switch {
		case err == nil && len(reply.Data) == 0:
			return errLeaseOver
		case err == nil:
			granted, missed, absent = true, 0, 0
			moved, err := t.link.accept(reply.Data)
			if err != nil {
				return err
			}
			switch finished, sending := t.finished.Load(), t.link.sending(); {
			case finished && !sending:
				return errLeaseOver
			case moved && (sending || len(reply.Data) == packetHeader+packetData):
				continue
			case sending:
				wait = resendPause
			}
		case errors.Is(err, nats.ErrNoResponders):
			if absent++; absent > absentHeartbeats || !granted {
				return err
			}
		case errors.Is(err, nats.ErrTimeout):
			missed += t.Bus.silenceWeight() * int32(requestTimeout/heartbeat)
			wait = 0
		default:
			missed += t.Bus.silenceWeight()
		}
		if missed > leaseHeartbeats*outageFactor {
			return err
		}
		// While home cannot be reached, new output must not hasten giving up on it.
		wakeEarly := wake
		if err != nil {
			wakeEarly = nil
		}
		select {
		case <-wakeEarly:
		case <-time.After(wait):
		}
	}
}

// listen hands on home's frames until the link breaks.
func (t *remoteTask) listen(in *protocol.Reader, cancel func()) {
	for {
		frame, err := in.Read()
		if err != nil {
			return
		}
		switch frame.Kind {
		case protocol.KindCancel:
			cancel()
		case kindUploaded:
			var failure string
			if err := frame.Decode(&failure); err != nil {
				failure = err.Error()
			}
			select {
			case t.uploaded <- failure:
			default:
			}
		case protocol.KindProceed, protocol.KindInputReply:
			var reply protocol.InputReply
			t.workerMu.Lock()
			if t.worker != nil && frame.Decode(&reply) == nil {
				t.worker.Send(frame.Kind, reply)
			}
			t.workerMu.Unlock()
		}
	}
}

// relay sends home a worker's frame.
func (t *remoteTask) relay(from workers.Worker, frame protocol.Frame) error {
	t.workerMu.Lock()
	first := t.worker != from
	t.worker = from
	t.workerMu.Unlock()
	if first {
		t.send(kindWorker, from.Number())
	}
	// If the link is broken the task is being canceled, and its worker is not to blame.
	_ = t.out.Write(frame.Kind, frame.Payload)
	return nil
}

func (t *remoteTask) run(ctx context.Context) end {
	if err := t.joinedRun.loadErr; err != nil {
		return end{HandedBack: "its checkout does not load: " + err.Error()}
	}
	dispatch, ok := t.Describe(t.grant.Task)
	switch {
	case !ok:
		return end{HandedBack: "its checkout has no such task"}
	case !dispatch.Task.Cacheable() || !t.Options().Cache || t.grant.Key == "":
		return end{HandedBack: "it does not cache that task"}
	case t.grant.Sandboxed && t.Options().Sandbox == nil:
		return end{HandedBack: "it has not joined with --sandbox"}
	case t.grant.Limits != protocol.Limits{} && t.grant.Limits != t.Options().Limits:
		return end{HandedBack: "it has not joined with the run's --limit flags"}
	}
	if err := t.placeDependencyOutputs(ctx); ctx.Err() != nil {
		return end{Result: protocol.Result{Canceled: true}}
	} else if err != nil {
		return end{HandedBack: err.Error()}
	}
	startedEmpty := t.clearOldOutputs(ctx, &dispatch)
	// What the checkout knows by itself counts for more than what home says.
	dependencies := map[string]string{}
	maps.Copy(dependencies, t.grant.Dependencies)
	maps.Copy(dependencies, t.Upstream(ctx, dispatch.Task))
	maps.DeleteFunc(dependencies, func(_, fingerprint string) bool { return fingerprint == "" })
	dispatch.Dependencies, dispatch.Key, dispatch.Args, dispatch.Spent, dispatch.Hooked = dependencies, t.grant.Key, t.grant.Args, t.grant.Spent, t.grant.Hooked

	result, err := t.Runner.RunLocally(ctx, &dispatch, t.relay)
	t.workerMu.Lock()
	t.worker = nil
	t.workerMu.Unlock()
	if startedEmpty && !t.grant.Shared && (err != nil || result.Canceled) {
		// Otherwise nobody would know whose these files are, and they would stay for good.
		_ = t.Runner.Cache().ClaimOutputs(context.WithoutCancel(ctx), &dispatch)
	}
	if lost, ok := errors.AsType[*workers.LostError](err); ok {
		return end{Lost: lost.Cause}
	} else if err != nil {
		return end{HandedBack: err.Error()}
	}
	result.Daemons = nil
	return end{Result: result}
}

// placeDependencyOutputs puts the outputs of the task's dependencies in place.
func (t *remoteTask) placeDependencyOutputs(ctx context.Context) error {
	t.joinedRun.outputsMu.Lock()
	defer t.joinedRun.outputsMu.Unlock()
	changed := false
	for i, wanted := range t.grant.Producers {
		if t.joinedRun.placed[wanted.Task] != wanted.Outputs && !t.has(ctx, wanted) {
			if err := t.obtain(ctx, i, wanted); err != nil {
				return fmt.Errorf("it could not get the outputs of %s: %w", wanted.Task, err)
			}
			changed = true
		}
		t.joinedRun.placed[wanted.Task] = wanted.Outputs
	}
	// Where two tasks write the same files, the outputs of one have undone the other's.
	for _, wanted := range t.grant.Producers {
		if changed && !t.has(ctx, wanted) {
			clear(t.joinedRun.placed)
			return fmt.Errorf("the outputs of %s overlap with those of another dependency", wanted.Task)
		}
	}
	return nil
}

func (t *remoteTask) has(ctx context.Context, wanted producer) bool {
	dispatch, ok := t.Describe(wanted.Task)
	if !ok {
		return false
	}
	here, err := t.Runner.Cache().OutputsFingerprint(ctx, &dispatch)
	return err == nil && here == wanted.Outputs
}

func (t *remoteTask) obtain(ctx context.Context, i int, wanted producer) error {
	dispatch, ok := t.Describe(wanted.Task)
	if !ok {
		return errors.New("its checkout has no such task")
	}
	store := t.Runner.Cache()
	t.send(kindNeed, i)
	select {
	case failure := <-t.uploaded:
		if failure != "" {
			return errors.New(failure)
		}
	case <-ctx.Done():
		return ctx.Err()
	}
	return t.Bus.Objects().download(ctx, store, outputsObject(t.joinedRun.run, wanted.Task), func(outputs *os.File) error {
		return store.UnpackOutputs(ctx, &dispatch, wanted.Outputs, outputs)
	})
}

// deliver puts a passed task's artifact in the bucket, or a failed one's log.
func (t *remoteTask) deliver(ctx context.Context, ended end) end {
	objects, store, run, result := t.Bus.Objects(), t.Runner.Cache(), t.joinedRun.run, ended.Result
	switch {
	case ended.Lost != "" || ended.HandedBack != "" || result.Canceled || result.Declined:
		return ended
	case result.Failure != nil:
		// The failure must not wait long for its log.
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		logged := result.Log != "" && objects.upload(ctx, store, logObject(run, t.lease), func(w io.Writer) error {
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
	if err := objects.upload(ctx, store, artifactObject(run, t.lease), func(w io.Writer) error {
		return store.Export(w, t.grant.Task, t.grant.Key)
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
