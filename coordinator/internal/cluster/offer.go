package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// renewal is how often an offer that nobody has taken is made again.
const renewal = offerLife / 3

// maxLosses is how many machines may be lost with one task before it runs locally.
const maxLosses = 3

// clusterTask is the coordinator's end of one task.
type clusterTask struct {
	*execution
	dispatch *protocol.Execute
	receive  run.Receiver
	grant    grant
	// parts are the lines of the coordinator's key.
	parts   map[string]string
	refused []string
	losses  int
}

// openOffer is one offer of a task. The first machine to claim it gets its lease.
type openOffer struct {
	claimed chan struct{}
	grant   *grant
	// taskCtx ends when the run halts.
	taskCtx context.Context
	// closed refuses claims. The execution's mu guards it and lease.
	closed bool
	lease  *lease
}

// answer serves a machine's packet. An empty answer means that it has no lease.
func (e *execution) answer(message *nats.Msg) {
	tokens := strings.Split(message.Subject, ".")
	machine, id := tokens[len(tokens)-2], tokens[len(tokens)-1]
	number, _ := strconv.Atoi(tokens[len(tokens)-3])

	var held *lease
	e.mu.Lock()
	if p := e.offers[number]; p != nil {
		if !p.closed && p.taskCtx.Err() == nil {
			p.closed, p.lease = true, newLease(e.Bus, machine, id, p.grant)
			close(p.claimed)
		}
		if p.lease != nil && p.lease.id == id {
			held = p.lease
		}
	}
	e.mu.Unlock()

	var reply []byte
	if held != nil {
		held.silence.Store(0)
		if _, err := held.accept(message.Data); err != nil {
			held.fail(err)
		} else {
			reply = held.packet(e.Bus.fit(packetData))
		}
	}
	_ = message.Respond(reply) // The machine asks again.
}

// run offers the task, again if need be, until it has a result.
func (t *clusterTask) run(ctx context.Context) (protocol.Result, error) {
	for t.losses < maxLosses {
		number, p := t.addOffer(ctx)
		slot := t.slots.request(false)
		held := t.await(ctx, number, p, slot)
		if held == nil {
			t.removeOffer(number)
			return t.runLocally(ctx, slot)
		}
		t.slots.release(slot)
		ended, err := t.follow(ctx, held)
		var lost error
		if ended.Lost != "" {
			lost = &workers.LostError{Cause: ended.Lost}
		}
		t.release(ctx, ended.Result, lost, func() {
			t.removeOffer(number)
			if err != nil || !ended.passed() {
				held.notify() // The machine waits to hear that it may go.
			}
		})
		label := t.dispatch.Task.Label
		switch {
		case ctx.Err() != nil:
			t.delete(artifactObject(t.id, held.id))
			t.delete(logObject(t.id, held.id))
			return protocol.Result{Canceled: true, Usage: ended.Result.Usage}, nil
		case err != nil:
			t.losses++
			t.Say(protocol.ChannelWarn, "Machine %s %v, so task %s runs elsewhere.", held.name, err, label)
		case ended.HandedBack != "" || ended.Result.Declined || ended.Result.Canceled:
			t.refused = append(t.refused, held.machine)
			t.Say(protocol.ChannelWarn, "Machine %s handed task %s back: %s.", held.name, label, t.why(ended))
		case lost != nil:
			return protocol.Result{}, lost
		case ended.Result.Failure != nil:
			return t.failure(ctx, held, ended), nil
		default:
			result, err := t.collect(ctx, held, ended.Result)
			if err == nil || ctx.Err() != nil {
				result.Canceled = result.Canceled || err != nil
				return result, nil
			}
			t.losses = maxLosses
			t.Say(protocol.ChannelWarn, "The outputs of task %s did not come back from machine %s, so it runs here: %v",
				label, held.name, err)
		}
	}
	return t.runLocally(ctx, t.slots.request(true))
}

func (t *clusterTask) why(ended end) string {
	switch {
	case ended.HandedBack != "":
		return ended.HandedBack
	case ended.Result.Canceled:
		return "it is leaving"
	}
	differences := cache.Differences(t.parts, ended.Result.KeyParts)
	const shown = 3
	if len(differences) > shown {
		differences = append(differences[:shown], fmt.Sprintf("and %d more", len(differences)-shown))
	}
	return "its cache key differs (" + strings.Join(differences, "; ") + ")"
}

func (t *clusterTask) addOffer(ctx context.Context) (int, *openOffer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lastOffer++
	p := &openOffer{claimed: make(chan struct{}), grant: &t.grant, taskCtx: ctx}
	t.offers[t.lastOffer] = p
	return t.lastOffer, p
}

func (t *clusterTask) removeOffer(number int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.offers, number)
}

// await keeps the task on offer until a machine claims it, a local worker comes free or ctx ends.
func (t *clusterTask) await(ctx context.Context, number int, p *openOffer, slot slotRequest) *lease {
	subject := t.Bus.subject("offer", t.id, number)
	offering, stop := context.WithCancel(ctx)
	var publisher sync.WaitGroup
	publisher.Go(func() { t.publish(offering, subject, offer{Run: t.id, Number: number, Refused: t.refused}) })
	select {
	case <-p.claimed:
	case <-slot:
	case <-ctx.Done():
	}
	t.mu.Lock()
	p.closed = true
	held := p.lease
	t.mu.Unlock()
	stop()
	publisher.Wait()
	if held == nil && ctx.Err() == nil {
		t.withdraw(subject)
	}
	return held
}

func (t *clusterTask) publish(ctx context.Context, subject string, message offer) {
	data, _ := json.Marshal(message) // It holds only strings and a number.
	for wait := time.Duration(0); pause(ctx, wait); {
		wait = renewal
		bounded, cancel := context.WithTimeout(ctx, requestTimeout)
		if _, err := t.Bus.js.Publish(bounded, subject, data); err != nil {
			wait = heartbeat
			if errors.Is(err, jetstream.ErrNoStreamResponse) {
				_ = t.Bus.createMissing(bounded) // If it fails, so does the next try.
			}
		}
		cancel()
	}
}

// follow passes on the frames of a task that a machine has, up to the last.
func (t *clusterTask) follow(ctx context.Context, held *lease) (ended end, err error) {
	following, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer held.fail(errLeaseOver)
	go held.watch(following, ctx, t.Hurry, time.Duration(t.Options().CancelGrace)*time.Millisecond)
	for in := protocol.NewReader(held.link); ; {
		frame, err := in.Read()
		if err != nil {
			return ended, err
		}
		switch frame.Kind {
		case kindHello:
			var first hello
			err = frame.Decode(&first)
			held.name = first.Name
		case kindWorker:
			err = frame.Decode(&held.worker)
		case kindNeed:
			var i int
			if err = frame.Decode(&i); err == nil && i >= 0 && i < len(t.grant.Producers) {
				go func() { held.Send(kindUploaded, t.uploadOutputs(ctx, t.grant.Producers[i])) }()
			}
		case protocol.KindUpToDate, protocol.KindFromCache:
			// Either kind of hit there means a restore here.
			frame.Kind = protocol.KindFromCache
			if frame.Payload, err = json.Marshal(protocol.Verdict{Outcome: protocol.FromCache, Source: "remote"}); err == nil {
				err = t.receive(held, frame)
			}
		case kindEnd:
			err = frame.Decode(&ended)
			return ended, err
		default:
			err = t.receive(held, frame)
		}
		if err != nil {
			return ended, fmt.Errorf("broke the protocol (%w)", err)
		}
	}
}

// collect downloads and restores the outputs of a task that has passed.
func (t *clusterTask) collect(ctx context.Context, held *lease, theirs protocol.Result) (protocol.Result, error) {
	name := artifactObject(t.id, held.id)
	defer t.delete(name)
	var result protocol.Result
	err := t.Bus.download(ctx, t.Runner.Cache(), name, func(artifact *os.File) (err error) {
		result, err = t.restoreArtifact(ctx, held, artifact.Name())
		return err
	})
	result.Usage, result.Dropped, result.Saved = theirs.Usage, theirs.Dropped, err == nil && !result.Canceled
	if theirs.Log != "" {
		result.Log, _, _ = t.Runner.Cache().LastLog(t.grant.Task) // The task has passed, with or without its log.
	}
	return result, err
}

// failure returns a task's failure, and downloads its log if it can.
func (t *clusterTask) failure(ctx context.Context, held *lease, ended end) protocol.Result {
	theirs := ended.Result
	result := protocol.Result{Failure: theirs.Failure, Usage: theirs.Usage, Dropped: theirs.Dropped, Retire: theirs.Retire}
	if result.Failure.Hint == "" {
		result.Failure.Hint = "This ran on machine " + held.name +
			", which gets only the declared outputs of its dependencies."
	}
	if ended.Log {
		// The failure must not wait long for it.
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		name := t.deleteAtEnd(logObject(t.id, held.id))
		_ = t.Bus.download(ctx, t.Runner.Cache(), name, func(log *os.File) (err error) {
			result.Log, err = t.Runner.Cache().ImportLog(t.grant.Task, log)
			return err
		})
	}
	return result
}
