package cluster

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/internal/awake"
	"github.com/nadle-go/nadle/protocol"
)

var errLeaseOver = errors.New("lost its lease")

// lease is a machine's hold on a task, as the coordinator sees it. It is a workers.Worker.
type lease struct {
	*link
	bus         *Bus
	machine, id string
	// silence is the time since the machine's last packet.
	silence atomic.Int64

	name   string
	worker int
}

// newLease queues the grant, which the answer to the claim will carry.
func newLease(bus *Bus, machine, id string, g *grant) *lease {
	l := &lease{bus: bus, machine: machine, id: id, name: machine, link: newLink(func() {})}
	l.Send(kindGrant, g)
	l.wrote = l.notify
	return l
}

func (l *lease) Number() int     { return l.worker }
func (l *lease) Machine() string { return l.name }

// notify makes the machine send a packet before its next heartbeat.
func (l *lease) notify() { _ = l.bus.conn.Publish(l.bus.subject("poke", l.machine, l.id), nil) }

// watch ends the lease of a silent machine, and cancels the task when run ends.
func (l *lease) watch(ctx, run context.Context, hurry <-chan struct{}, grace time.Duration) {
	ticker := time.NewTicker(awake.Step)
	defer ticker.Stop()
	canceled := run.Done()
	var overdue <-chan time.Time
	var clock awake.Clock
	for last := clock.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-canceled:
			canceled, overdue = nil, time.After(grace+requestTimeout)
			l.Send(protocol.KindCancel, protocol.Cancel{})
		case <-overdue:
			l.fail(errLeaseOver)
		case <-hurry:
			l.fail(errLeaseOver)
			return
		case <-ticker.C:
			step := clock.Now() - last
			last += step
			if l.silence.Add(int64(l.bus.discount(step))) > int64(leaseTimeout) {
				l.fail(errors.New("fell silent"))
			}
		}
	}
}

// discount makes a silence count for less while the server itself is unreachable.
func (b *Bus) discount(silence time.Duration) time.Duration {
	if b.conn.IsConnected() {
		return silence
	}
	return silence / outageFactor
}
