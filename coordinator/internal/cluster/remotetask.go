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
	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
)

const (
	// absentHeartbeats is how long the coordinator may be unsubscribed, as after a restart of the server.
	absentHeartbeats = 4
	// resendPause is the pause before data that the coordinator had no room for is sent again.
	resendPause = 20 * time.Millisecond
)

// remoteTask is a machine's end of one task.
type remoteTask struct {
	*activeMachine
	joined   *joinedRun
	lease    string
	link     *link
	grant    grant
	uploaded chan string
	// finished is set once all of a passed task is written to the link. After any other
	// end, the machine waits for the coordinator, since the run may be about to halt.
	finished atomic.Bool

	workerMu sync.Mutex
	worker   workers.Worker
}

// claimAndRun claims an offer, and runs the task if it is granted. It calls answered once the coordinator
// has decided or is gone, and passed if the task succeeds, before its outputs are sent.
func (m *activeMachine) claimAndRun(ctx context.Context, joined *joinedRun, o offer, answered, passed func()) {
	wake := make(chan struct{}, 1)
	signal := func() {
		select {
		case wake <- struct{}{}:
		default:
		}
	}
	t := &remoteTask{activeMachine: m, joined: joined, lease: rand.Text(), link: newLink(signal)}
	t.uploaded = make(chan string, 1)
	notices, err := m.Bus.conn.Subscribe(m.Bus.subject("poke", m.id, t.lease), func(*nats.Msg) { signal() })
	if err == nil { // Otherwise frames only arrive with each heartbeat.
		defer func() { _ = notices.Unsubscribe() }()
	}
	t.link.Send(kindHello, hello{Name: m.name})

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var exchange sync.WaitGroup
	exchange.Go(func() { t.link.fail(t.exchangePackets(m.Bus.subject("link", o.Run, o.Number, m.id, t.lease), wake)) })
	defer exchange.Wait()

	in := protocol.NewReader(t.link)
	frame, err := in.Read()
	answered()
	if err != nil {
		return
	}
	if frame.Kind != kindGrant || frame.Decode(&t.grant) != nil {
		t.link.Send(kindEnd, end{HandedBack: "it did not understand the task"})
		return
	}
	go t.listen(in, cancel)
	go func() {
		select {
		case <-m.Hurry:
			cancel()
		case <-ctx.Done():
		}
	}()
	ended := t.run(ctx)
	if ended.passed() {
		passed()
	}
	ended = t.deliver(ctx, ended)
	m.Say(protocol.ChannelLog, "Task %s: %s", t.grant.Task, ended)
	t.link.Send(kindEnd, ended)
	t.finished.Store(ended.passed())
	signal()
}

// exchangePackets runs until the coordinator has all of a passed task, ends the lease or is gone.
func (t *remoteTask) exchangePackets(subject string, wake <-chan struct{}) error {
	var silence time.Duration
	var absent int
	for granted := false; ; {
		select {
		case <-wake: // The next packet covers it.
		default:
		}
		limit := t.Bus.fit(packetData)
		reply, err := t.Bus.conn.Request(subject, t.link.packet(limit), requestTimeout)
		wait := heartbeat
		switch {
		case err == nil && len(reply.Data) == 0:
			return errLeaseOver
		case err == nil:
			granted, silence, absent = true, 0, 0
			moved, err := t.link.accept(reply.Data)
			if err != nil {
				return err
			}
			switch finished, sending := t.finished.Load(), t.link.sending(); {
			case finished && !sending:
				return errLeaseOver
			case moved && (sending || len(reply.Data) >= packetHeader+limit):
				continue
			case sending:
				wait = resendPause
			}
		case errors.Is(err, nats.ErrNoResponders):
			absent++
			if absent > absentHeartbeats || !granted {
				return err
			}
		case errors.Is(err, nats.ErrTimeout):
			silence += t.Bus.discount(requestTimeout)
			wait = 0
		default:
			silence += t.Bus.discount(heartbeat)
		}
		if silence > leaseTimeout {
			return err
		}
		// After a failure, new output must not cut the pause short: the pause counts as silence.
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

// listen handles the coordinator's frames until the link breaks, and then cancels the task.
func (t *remoteTask) listen(in *protocol.Reader, cancel func()) {
	defer cancel()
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

// relay sends a worker's frame to the coordinator.
func (t *remoteTask) relay(from workers.Worker, frame protocol.Frame) error {
	t.workerMu.Lock()
	first := t.worker != from
	t.worker = from
	t.workerMu.Unlock()
	if first {
		t.link.Send(kindWorker, from.Number())
	}
	// A broken link cancels the task. An error here would kill its worker.
	_ = t.link.frames.Write(frame.Kind, frame.Payload)
	return nil
}

func (t *remoteTask) run(ctx context.Context) end {
	if err := t.joined.loadErr; err != nil {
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
	if len(dispatch.Task.Params) > 0 {
		dispatch.Task = new(*dispatch.Task)
		taskparam.Set(dispatch.Task, t.grant.Params)
		if err := taskparam.Check(dispatch.Task); err != nil {
			return end{HandedBack: err.Error()}
		}
	}
	err := t.placeDependencyOutputs(ctx)
	if ctx.Err() != nil {
		return end{Result: protocol.Result{Canceled: true}}
	} else if err != nil {
		return end{HandedBack: err.Error()}
	}
	startedEmpty := t.clearOldOutputs(ctx, &dispatch)
	// This checkout's own fingerprints override the coordinator's.
	dependencies := map[string]string{}
	maps.Copy(dependencies, t.grant.Dependencies)
	maps.Copy(dependencies, t.Upstream(ctx, dispatch.Task))
	maps.DeleteFunc(dependencies, func(_, fingerprint string) bool { return fingerprint == "" })
	dispatch.Dependencies, dispatch.Key, dispatch.Args = dependencies, t.grant.Key, t.grant.Args
	dispatch.Timeout, dispatch.Masks = t.grant.Timeout, t.grant.Masks
	dispatch.Spent, dispatch.Hooked = t.grant.Spent, t.grant.Hooked

	result, err := t.Runner.RunLocally(ctx, &dispatch, t.relay)
	t.workerMu.Lock()
	t.worker = nil
	t.workerMu.Unlock()
	if startedEmpty && !t.grant.Shared && (err != nil || result.Canceled) {
		// Files without a known owner would never be removed.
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

// placeDependencyOutputs downloads those that this checkout lacks.
func (t *remoteTask) placeDependencyOutputs(ctx context.Context) error {
	t.joined.outputsMu.Lock()
	defer t.joined.outputsMu.Unlock()
	changed := false
	for i, wanted := range t.grant.Producers {
		if t.joined.placed[wanted.Task] != wanted.Outputs && !t.has(ctx, wanted) {
			if err := t.obtain(ctx, i, wanted); err != nil {
				return fmt.Errorf("it could not get the outputs of %s: %w", wanted.Task, err)
			}
			changed = true
		}
		t.joined.placed[wanted.Task] = wanted.Outputs
	}
	// Where two tasks write the same files, the outputs of one have undone the other's.
	for _, wanted := range t.grant.Producers {
		if changed && !t.has(ctx, wanted) {
			clear(t.joined.placed)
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
	t.link.Send(kindNeed, i)
	select {
	case failure := <-t.uploaded:
		if failure != "" {
			return errors.New(failure)
		}
	case <-ctx.Done():
		return ctx.Err()
	}
	return t.Bus.download(ctx, store, outputsObject(t.joined.run, wanted.Task), func(outputs *os.File) error {
		return store.UnpackOutputs(ctx, &dispatch, wanted.Outputs, outputs)
	})
}

// deliver puts a passed task's artifact in the bucket, or a failed one's log.
func (t *remoteTask) deliver(ctx context.Context, ended end) end {
	store, run, result := t.Runner.Cache(), t.joined.run, ended.Result
	switch {
	case ended.Lost != "" || ended.HandedBack != "" || result.Canceled || result.Declined:
		return ended
	case result.Failure != nil:
		// The failure must not wait long for its log.
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		logged := result.Log != "" && t.Bus.upload(ctx, store, logObject(run, t.lease), func(w io.Writer) error {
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
	err := t.Bus.upload(ctx, store, artifactObject(run, t.lease), func(w io.Writer) error {
		return store.Export(w, t.grant.Task, t.grant.Key)
	})
	if errors.Is(err, fs.ErrNotExist) {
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
