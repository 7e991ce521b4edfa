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

// Machine lends a checkout's pool to the runs of its project.
type Machine struct {
	Bus *Bus
	Checkout
	// Reload reads the checkout's configs again. It is called before the first task
	// of each run, while no task is running.
	Reload func(ctx context.Context) error
}

// activeMachine is a Machine at work.
type activeMachine struct {
	Machine
	id, name string

	mu sync.Mutex
	// joinedRun is the run that the checkout is set up for, and busy counts its tasks here.
	joinedRun *joinedRun
	busy      int
	// open counts the errands that have not ended, which includes those that only send outputs.
	open sync.WaitGroup
}

// joinedRun is a machine's work for one run.
type joinedRun struct {
	run string
	// loadErr is why the checkout could not be loaded.
	loadErr error
	// outputsMu is held while dependencies' outputs are put in place. stocked maps a
	// task's id to the fingerprint of its outputs here.
	outputsMu sync.Mutex
	placed    map[string]string
}

// Serve takes tasks until ctx ends, and then finishes those that it has.
func (m Machine) Serve(ctx context.Context) error {
	host, _ := os.Hostname() // The name is only for people.
	s := &activeMachine{Machine: m, id: rand.Text(), name: fmt.Sprintf("%s:%d", host, os.Getpid())}
	queue, err := m.Bus.queue(ctx)
	if err != nil {
		return protocol.Failf(protocol.ConfigurationError, "Cannot use the work queue at %s: %v", m.Bus.Server, err)
	}
	slots := m.Runner.Workers()
	m.Runner.Prestart()
	m.Say(protocol.ChannelLog, "Joined the cluster at %s as %s, with %d worker(s).", m.Bus.Server, s.name, slots)
	defer m.Bus.announceOutages(s.announce)()
	var group sync.WaitGroup
	for range slots {
		group.Go(func() { s.pull(ctx, queue) })
	}
	announced := make(chan struct{})
	unwatch := context.AfterFunc(ctx, func() {
		defer close(announced)
		s.announce(protocol.ChannelLog, "Draining: this machine takes no new task. Ctrl-C hands back those that it has.")
	})
	group.Wait()
	if !unwatch() {
		<-announced
	}
	s.open.Wait()
	if m.Bus.conn.IsClosed() {
		return protocol.Failf(protocol.NadleError, "The cluster at %s closed the connection: %v", m.Bus.Server, m.Bus.conn.LastError())
	}
	return nil
}

// announce is Say for a message that may come while the checkout is being read again.
func (s *activeMachine) announce(channel protocol.Channel, format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Say(channel, format, args...)
}

// pull is one worker's loop: it asks for an offer only while it has no task. The
// outputs of one task are sent while the next runs, and no more than that pile up.
func (s *activeMachine) pull(ctx context.Context, queue jetstream.Consumer) {
	sent := make(chan struct{})
	close(sent)
	for ctx.Err() == nil && !s.Bus.conn.IsClosed() {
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
				s.takeOffer(context.WithoutCancel(ctx), message, sync.OnceFunc(func() { close(free) }))
			}()
			<-free
			<-sent
			sent = over
		case errors.Is(err, nats.ErrTimeout) || errors.Is(err, context.DeadlineExceeded):
			s.resetIfRunEnded(ctx)
		case pause(ctx, reconnectPause) && s.Bus.createMissing(ctx) == nil:
			// The server may have come back without its disk. The next try tells.
			_, _ = s.Bus.queue(ctx)
		}
	}
}

// takeOffer takes an offer or leaves it to others. An acknowledgement that is lost
// costs nothing, because home refuses a second claim. It calls free, at least once,
// when it needs the worker no longer.
func (s *activeMachine) takeOffer(ctx context.Context, message jetstream.Msg, free func()) {
	defer free()
	var o offer
	if json.Unmarshal(message.Data(), &o) != nil || message.Subject() != s.Bus.subject("offer", o.Run, o.Number) {
		_ = message.Term()
		return
	}
	if slices.Contains(o.Refused, s.id) {
		_ = message.NakWithDelay(heartbeat)
		return
	}
	joined := s.join(ctx, o.Run)
	if joined == nil {
		_ = message.NakWithDelay(reconnectPause)
		return
	}
	defer s.open.Done()
	leave := sync.OnceFunc(s.leave)
	defer leave()
	s.claimAndRun(ctx, joined, o, func() { _ = message.Ack() }, func() {
		leave()
		free()
	})
}

// join sets the checkout up for a run, unless another still has tasks here.
func (s *activeMachine) join(ctx context.Context, run string) *joinedRun {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.joinedRun == nil || s.joinedRun.run != run {
		if s.busy > 0 {
			return nil
		}
		s.open.Wait()
		s.Runner.ReplaceUsedWorkers()
		s.joinedRun = &joinedRun{run: run, loadErr: s.Reload(ctx), placed: map[string]string{}}
	}
	s.busy++
	s.open.Add(1)
	return s.joinedRun
}

// resetIfRunEnded ends what a run has left here once its home is gone, and starts the
// next run's workers while nobody waits for them.
func (s *activeMachine) resetIfRunEnded(ctx context.Context) {
	s.mu.Lock()
	idle := s.joinedRun
	if s.busy > 0 {
		idle = nil
	}
	s.mu.Unlock()
	if idle == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	// No offer has the number 0, so this claims nothing.
	if _, err := s.Bus.conn.RequestWithContext(ctx, s.Bus.subject("link", idle.run, 0, s.id, 0), nil); !errors.Is(err, nats.ErrNoResponders) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.joinedRun == idle && s.busy == 0 {
		s.joinedRun = nil
		s.Runner.ReplaceUsedWorkers()
		s.Runner.Prestart()
	}
}

func (s *activeMachine) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busy--
}
