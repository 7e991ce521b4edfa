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

// pullPatience is how long one request for an offer waits at the server.
const pullPatience = 5 * time.Second

// Machine lends a checkout's pool to the runs of its project.
type Machine struct {
	Bus *Bus
	Checkout
	// Reload reads the checkout's configs again. It is called before the first task
	// of each run, while no task is running.
	Reload func(ctx context.Context) error
}

// service is a Machine at work.
type service struct {
	Machine
	id, name string

	mu sync.Mutex
	// engagement is the run that the checkout is set up for, and busy counts its tasks here.
	engagement *engagement
	busy       int
	// open counts the errands that have not ended, which includes those that only send outputs.
	open sync.WaitGroup
}

// engagement is a machine's work for one run.
type engagement struct {
	run string
	// unfit is why the checkout could not be loaded.
	unfit error
	// stocking is held while dependencies' outputs are put in place. stocked maps a
	// task's id to the fingerprint of its outputs here.
	stocking sync.Mutex
	stocked  map[string]string
}

// Serve takes tasks until ctx ends, and then finishes those that it has.
func (m Machine) Serve(ctx context.Context) error {
	host, _ := os.Hostname() // The name is only for people.
	s := &service{Machine: m, id: rand.Text(), name: fmt.Sprintf("%s:%d", host, os.Getpid())}
	queue, err := m.Bus.queue(ctx)
	if err != nil {
		return protocol.Failf(protocol.ConfigurationError, "Cannot use the work queue at %s: %v", m.Bus.Server, err)
	}
	seats := m.Runner.Workers()
	m.Runner.Warm()
	m.Say(protocol.ChannelLog, "Joined the cluster at %s as %s, with %d worker(s).", m.Bus.Server, s.name, seats)
	defer m.Bus.announceOutages(s.announce)()
	var group sync.WaitGroup
	for range seats {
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
func (s *service) announce(channel protocol.Channel, format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Say(channel, format, args...)
}

// pull is one worker's loop: it asks for an offer only while it has no task. The
// outputs of one task are sent while the next runs, and no more than that pile up.
func (s *service) pull(ctx context.Context, queue jetstream.Consumer) {
	sent := make(chan struct{})
	close(sent)
	for ctx.Err() == nil && !s.Bus.conn.IsClosed() {
		bounded, cancel := context.WithTimeout(ctx, pullPatience)
		message, err := queue.Next(jetstream.FetchContext(bounded))
		cancel()
		switch {
		case err == nil && ctx.Err() != nil:
			_ = message.Nak() // Else it comes back by itself, later.
		case err == nil:
			free, over := make(chan struct{}), make(chan struct{})
			go func() {
				defer close(over)
				s.consider(context.WithoutCancel(ctx), message, sync.OnceFunc(func() { close(free) }))
			}()
			<-free
			<-sent
			sent = over
		case errors.Is(err, nats.ErrTimeout) || errors.Is(err, context.DeadlineExceeded):
			s.restIfOver(ctx)
		case pause(ctx, reconnectPause) && s.Bus.provide(ctx) == nil:
			// The server may have come back without its disk. The next try tells.
			_, _ = s.Bus.queue(ctx)
		}
	}
}

// consider takes an offer or leaves it to others. An acknowledgement that is lost
// costs nothing, because home refuses a second claim. It calls free, at least once,
// when it needs the worker no longer.
func (s *service) consider(ctx context.Context, message jetstream.Msg, free func()) {
	defer free()
	var o offer
	if json.Unmarshal(message.Data(), &o) != nil || message.Subject() != s.Bus.subject("offer", o.Run, o.Number) {
		_ = message.Term()
		return
	}
	if slices.Contains(o.Refused, s.id) {
		_ = message.NakWithDelay(beat)
		return
	}
	e := s.engage(ctx, o.Run)
	if e == nil {
		_ = message.NakWithDelay(reconnectPause)
		return
	}
	defer s.open.Done()
	disengage := sync.OnceFunc(s.disengage)
	defer disengage()
	s.carryOut(ctx, e, o, func() { _ = message.Ack() }, func() {
		disengage()
		free()
	})
}

// engage sets the checkout up for a run, unless another still has tasks here.
func (s *service) engage(ctx context.Context, run string) *engagement {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.engagement == nil || s.engagement.run != run {
		if s.busy > 0 {
			return nil
		}
		s.open.Wait()
		s.Runner.Renew()
		s.engagement = &engagement{run: run, unfit: s.Reload(ctx), stocked: map[string]string{}}
	}
	s.busy++
	s.open.Add(1)
	return s.engagement
}

// restIfOver ends what a run has left here once its home is gone, and starts the
// next run's workers while nobody waits for them.
func (s *service) restIfOver(ctx context.Context) {
	s.mu.Lock()
	idle := s.engagement
	if s.busy > 0 {
		idle = nil
	}
	s.mu.Unlock()
	if idle == nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, requestPatience)
	defer cancel()
	// No offer has the number 0, so this claims nothing.
	if _, err := s.Bus.conn.RequestWithContext(ctx, s.Bus.subject("link", idle.run, 0, s.id, 0), nil); !errors.Is(err, nats.ErrNoResponders) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.engagement == idle && s.busy == 0 {
		s.engagement = nil
		s.Runner.Renew()
		s.Runner.Warm()
	}
}

func (s *service) disengage() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busy--
}
