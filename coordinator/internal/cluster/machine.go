package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/nadle-go/nadle/protocol"
)

// pullTimeout is how long one request for an offer waits at the server.
const pullTimeout = 5 * time.Second

// Machine runs other checkouts' tasks in this checkout's pool.
type Machine struct {
	Bus *Bus
	Checkout
	// Reload reads the checkout's configs again. It is called before the first task
	// of each run, while no task is running.
	Reload func(ctx context.Context) error
}

// activeMachine is the state of one call of Serve.
type activeMachine struct {
	Machine
	id, name string

	mu sync.Mutex
	// current is the run that the checkout is set up for, and busy counts its tasks here.
	current *joinedRun
	busy    int
	// open counts the tasks that have not ended, even those that only send outputs.
	open sync.WaitGroup
}

// joinedRun is a machine's work for one run.
type joinedRun struct {
	run string
	// loadErr is why the checkout could not be loaded.
	loadErr error
	// outputsMu is held while dependencies' outputs are unpacked. placed has their fingerprints, by task id.
	outputsMu sync.Mutex
	placed    map[string]string
}

// Serve takes tasks until ctx ends, and then finishes those that it has.
func (config Machine) Serve(ctx context.Context) error {
	host, _ := os.Hostname() // The name is only for people.
	m := &activeMachine{Machine: config, id: rand.Text(), name: fmt.Sprintf("%s:%d", host, os.Getpid())}
	var queue jetstream.Consumer
	err := m.Bus.unlessDenied(ctx, func(ctx context.Context) (err error) {
		queue, err = m.Bus.queue(ctx)
		return err
	})
	if err != nil {
		return m.Bus.cannot("use the work queue at %s", err)
	}
	slots := m.Runner.Workers()
	m.Runner.Prestart()
	m.Say(protocol.ChannelLog, "Joined the cluster at %s as %s, with %d worker(s).", m.Bus.Server, m.name, slots)
	defer m.Bus.announceFaults(m.announce)()
	var group sync.WaitGroup
	for range slots {
		group.Go(func() { m.pull(ctx, queue) })
	}
	announced := make(chan struct{})
	unwatch := context.AfterFunc(ctx, func() {
		defer close(announced)
		m.announce(protocol.ChannelLog, "Draining: this machine takes no new task. Ctrl-C hands back those that it has.")
	})
	group.Wait()
	if !unwatch() {
		<-announced
	}
	m.open.Wait()
	if m.Bus.conn.IsClosed() {
		return protocol.Failf(protocol.NadleError, "The cluster at %s closed the connection: %v",
			m.Bus.Server, m.Bus.conn.LastError())
	}
	return nil
}

// announce is Say for a message that may come while the checkout is being read again.
func (m *activeMachine) announce(channel protocol.Channel, format string, args ...any) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.Say(channel, format, args...)
}

// pull is one worker's loop: it asks for an offer only while it has no task. The
// outputs of at most one task are uploaded while the next runs.
func (m *activeMachine) pull(ctx context.Context, queue jetstream.Consumer) {
	sent := make(chan struct{})
	close(sent)
	for ctx.Err() == nil && !m.Bus.conn.IsClosed() {
		bounded, cancel := context.WithTimeout(ctx, pullTimeout)
		message, err := queue.Next(jetstream.FetchContext(bounded))
		cancel()
		switch {
		case err == nil && ctx.Err() != nil:
			_ = message.Nak() // Else it comes back by itself, later.
		case err == nil:
			free, over := make(chan struct{}), make(chan struct{})
			go func() {
				defer close(over)
				m.takeOffer(context.WithoutCancel(ctx), message, sync.OnceFunc(func() { close(free) }))
			}()
			<-free
			<-sent
			sent = over
		case errors.Is(err, nats.ErrTimeout) || errors.Is(err, context.DeadlineExceeded):
			m.resetIfRunEnded(ctx)
		case pause(ctx, reconnectPause) && m.Bus.createMissing(ctx) == nil:
			// The server may have come back without its disk.
			_, _ = m.Bus.queue(ctx)
		}
	}
}

// takeOffer takes an offer or leaves it to others. A lost acknowledgement is harmless, since the coordinator
// refuses a second claim. It calls free, at least once, when it no longer needs the worker.
func (m *activeMachine) takeOffer(ctx context.Context, message jetstream.Msg, free func()) {
	defer free()
	var o offer
	if json.Unmarshal(message.Data(), &o) != nil || message.Subject() != m.Bus.subject("offer", o.Run, o.Number) {
		_ = message.Term()
		return
	}
	if slices.Contains(o.Refused, m.id) {
		_ = message.NakWithDelay(heartbeat)
		return
	}
	joined := m.join(ctx, o.Run)
	if joined == nil {
		_ = message.NakWithDelay(reconnectPause)
		return
	}
	defer m.open.Done()
	leave := sync.OnceFunc(func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.busy--
	})
	defer leave()
	m.claimAndRun(ctx, joined, o, func() { _ = message.Ack() }, func() {
		leave()
		free()
	})
}

// join sets the checkout up for a run, unless another still has tasks here.
func (m *activeMachine) join(ctx context.Context, run string) *joinedRun {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current == nil || m.current.run != run {
		if m.busy > 0 {
			return nil
		}
		m.open.Wait()
		m.Runner.ReplaceUsedWorkers()
		m.Runner.Cache().Evict(time.Now(), nil)
		m.current = &joinedRun{run: run, loadErr: m.Reload(ctx), placed: map[string]string{}}
	}
	m.busy++
	m.open.Add(1)
	return m.current
}

// resetIfRunEnded ends a run's daemons once its coordinator is gone, and prestarts the next run's workers.
func (m *activeMachine) resetIfRunEnded(ctx context.Context) {
	m.mu.Lock()
	idle, busy := m.current, m.busy
	m.mu.Unlock()
	if idle == nil || busy > 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// No offer has the number 0, so this claims nothing.
	_, err := m.Bus.conn.RequestWithContext(ctx, m.Bus.subject("link", idle.run, 0, m.id, 0), nil)
	if !errors.Is(err, nats.ErrNoResponders) {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current == idle && m.busy == 0 {
		m.current = nil
		m.Runner.ReplaceUsedWorkers()
		m.Runner.Prestart()
	}
}
