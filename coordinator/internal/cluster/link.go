package cluster

import (
	"cmp"
	"encoding/binary"
	"errors"
	"sync"

	"github.com/nadle-go/nadle/protocol"
)

const (
	// packetData is the most data in one message, where the server allows as much.
	packetData = 512 << 10
	// window bounds what a link holds in each direction.
	window       = 2 * packetData
	packetHeader = 16
)

var errMalformed = errors.New("malformed packet")

// link is one end of a byte stream between a machine and a coordinator, for
// one task's frames. Its packets may be lost or repeated: each says how much
// its sender has received and where its own data starts, and data is sent until it
// is acknowledged. A slow reader therefore holds back the writer, and loses nothing.
type link struct {
	// wrote is called when there is something new to send.
	wrote  func()
	frames *protocol.Writer

	mu      sync.Mutex
	changed sync.Cond
	// in is received and not yet read. out is written and not yet acknowledged.
	in, out                []byte
	received, acknowledged uint64
	broken                 error
}

func newLink(wrote func()) *link {
	l := &link{wrote: wrote}
	l.frames, l.changed.L = protocol.NewWriter(l), &l.mu
	return l
}

// Send writes one frame. It has no error, since a broken link is noticed by its reader.
func (l *link) Send(kind protocol.Kind, message any) { _ = l.frames.Send(kind, message) }

// Read returns what was received even after the link broke.
func (l *link) Read(buffer []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.in) == 0 {
		if l.broken != nil {
			return 0, l.broken
		}
		l.changed.Wait()
	}
	n := copy(buffer, l.in)
	l.in = l.in[n:]
	return n, nil
}

func (l *link) Write(data []byte) (int, error) {
	l.mu.Lock()
	for len(l.out) >= window && l.broken == nil {
		l.changed.Wait()
	}
	if l.broken != nil {
		defer l.mu.Unlock()
		return 0, l.broken
	}
	l.out = append(l.out, data...)
	l.mu.Unlock()
	l.wrote()
	return len(data), nil
}

// packet returns the next message for the other end, with at most limit bytes of data.
func (l *link) packet(limit int) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	data := l.out[:min(len(l.out), limit)]
	packet := binary.BigEndian.AppendUint64(nil, l.received)
	packet = binary.BigEndian.AppendUint64(packet, l.acknowledged)
	return append(packet, data...)
}

// accept takes a message from the other end, and reports whether it moved anything.
func (l *link) accept(packet []byte) (moved bool, err error) {
	if len(packet) < packetHeader {
		return false, errMalformed
	}
	theirs, start, data := binary.BigEndian.Uint64(packet), binary.BigEndian.Uint64(packet[8:]), packet[packetHeader:]
	l.mu.Lock()
	defer l.mu.Unlock()
	if theirs > l.acknowledged+uint64(len(l.out)) || start > l.received {
		return false, errMalformed
	}
	if theirs > l.acknowledged {
		l.out, l.acknowledged, moved = l.out[theirs-l.acknowledged:], theirs, true
	}
	if known := l.received - start; known < uint64(len(data)) && len(l.in) < window {
		l.in, l.received, moved = append(l.in, data[known:]...), start+uint64(len(data)), true
	}
	l.changed.Broadcast()
	return moved, nil
}

// sending reports whether anything waits to be acknowledged.
func (l *link) sending() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.out) > 0
}

// fail makes every later write, and every read past what was received, fail with cause.
func (l *link) fail(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.broken = cmp.Or(l.broken, cause)
	l.changed.Broadcast()
}
