package cluster

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

var errLeaseOver = errors.New("lost its lease")

// lease is home's end of a task on a machine. It is a workers.Worker.
type lease struct {
	bus         *Bus
	machine, id string
	link        *link
	out         *protocol.Writer
	// missed weighs the beats since the machine was last heard.
	missed atomic.Int32

	name   string
	worker int
}

// newLease writes the grant without a poke, since the answer to the claim carries it.
func newLease(bus *Bus, machine, id string, g *grant) *lease {
	l := &lease{bus: bus, machine: machine, id: id, name: machine, link: newLink(func() {})}
	l.out = protocol.NewWriter(l.link)
	l.Send(kindGrant, g)
	l.link.wrote = l.notify
	return l
}

func (l *lease) Number() int     { return l.worker }
func (l *lease) Machine() string { return l.name }

func (l *lease) Send(kind protocol.Kind, message any) {
	_ = l.out.Send(kind, message) // A broken link is noticed by its reader.
}

// notify has the machine ask for news before its next beat.
func (l *lease) notify() { _ = l.bus.conn.Publish(l.bus.subject("poke", l.machine, l.id), nil) }

// watch ends the lease of a silent machine, and cancels the task when run ends.
// It counts beats and not time, so that a home that was suspended blames nobody.
func (l *lease) watch(ctx, run context.Context, hurry <-chan struct{}, grace time.Duration) {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	canceled := run.Done()
	var overdue <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-canceled:
			canceled, overdue = nil, time.After(grace+requestTimeout)
			l.Send(protocol.KindCancel, protocol.Cancel{})
		case <-overdue:
			l.link.fail(errLeaseOver)
		case <-hurry:
			l.link.fail(errLeaseOver)
			return
		case <-ticker.C:
			if l.missed.Add(l.bus.silenceWeight()) > leaseHeartbeats*outageFactor {
				l.link.fail(errors.New("fell silent"))
			}
		}
	}
}

// silenceWeight makes a silence count for less while the server itself is away.
func (b *Bus) silenceWeight() int32 {
	if b.conn.IsConnected() {
		return outageFactor
	}
	return 1
}
