package supervise

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// pieceOverhead is charged for each queued piece, so that many tiny ones are bounded too.
const pieceOverhead = 64

// headroom is how far the queue may exceed its capacity under the block policy. Output is queued before its writer
// blocks, so that all of it is in the output ring.
const headroom = 4 * protocol.MaxChunk

// pump moves a job's output to the coordinator through a bounded queue.
type pump struct {
	policy   protocol.OutputPolicy
	capacity int
	// send and record may not keep the data.
	send func(protocol.Output)
	// overflow is called under the error policy when output finds the queue full.
	overflow func()
	// sending is true while the pump waits for the coordinator, and so for the run's reader.
	sending atomic.Bool

	// recording is held during a call of record, so that it can be taken away safely.
	recording sync.Mutex
	record    func(protocol.Channel, []byte)

	mu      sync.Mutex
	changed sync.Cond
	ring    *process.OutputRing
	queue   []protocol.Output
	size    int
	// queued and left count the pieces that have entered the pump and left it.
	queued, left int
	dropped      int64
	moving       bool
	closed       bool
}

func newPump(limits protocol.Supervision, send func(protocol.Output), overflow func()) *pump {
	capacity := limits.OutputBuffer * protocol.MaxChunk
	p := &pump{policy: limits.OutputPolicy, capacity: capacity, send: send, overflow: overflow}
	p.changed.L = &p.mu
	return p
}

// print queues data. After close it discards it: such output is a daemon's.
func (p *pump) print(channel protocol.Channel, data []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for chunk := range slices.Chunk(data, protocol.MaxChunk) {
		if !p.makeRoom() {
			p.dropped += int64(len(chunk))
			continue
		}
		// The second headroom is for the piece that overshoots the first, and the one being sent.
		p.ring.Add(p.capacity+2*headroom, channel, chunk)
		p.queue = append(p.queue, protocol.Output{Channel: channel, Data: copyPiece(chunk)})
		p.size += len(chunk) + pieceOverhead
		p.queued++
		if !p.moving {
			p.moving = true
			go p.move()
		}
		for p.policy == protocol.OutputBlock && p.size >= p.capacity && !p.closed {
			p.changed.Wait()
		}
	}
}

// chunks saves an allocation for each large piece.
var chunks = sync.Pool{New: func() any { return new([protocol.MaxChunk]byte) }}

// copyPiece copies a piece for the queue.
func copyPiece(piece []byte) []byte {
	if len(piece) < protocol.MaxChunk/2 {
		return bytes.Clone(piece)
	}
	chunk := chunks.Get().(*[protocol.MaxChunk]byte)
	return append(chunk[:0], piece...)
}

// makeRoom applies the policy, and reports whether another piece may be queued.
func (p *pump) makeRoom() bool {
	for p.size >= p.capacity && !p.closed {
		switch p.policy {
		case protocol.OutputDropOldest:
			p.dropped += int64(len(p.pop().Data))
			p.left++
		case protocol.OutputError:
			p.overflow()
			return false
		case protocol.OutputDropNew:
			return false
		default:
			if p.size < p.capacity+headroom {
				return true
			}
			p.changed.Wait()
		}
	}
	return !p.closed
}

func (p *pump) pop() protocol.Output {
	output := p.queue[0]
	p.queue[0] = protocol.Output{}
	p.queue = p.queue[1:]
	p.size -= len(output.Data) + pieceOverhead
	return output
}

// move runs while there is anything to send.
func (p *pump) move() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.queue) > 0 && !p.closed {
		output := p.pop()
		p.mu.Unlock()
		p.sending.Store(true)
		p.send(output)
		p.sending.Store(false)
		p.recording.Lock()
		if p.record != nil {
			p.record(output.Channel, output.Data)
		}
		p.recording.Unlock()
		if cap(output.Data) == protocol.MaxChunk {
			chunks.Put((*[protocol.MaxChunk]byte)(output.Data[:protocol.MaxChunk]))
		}
		p.mu.Lock()
		p.left++
		p.changed.Broadcast()
	}
	p.moving = false
	p.changed.Broadcast()
}

// flush waits until what was printed before the call has been sent and recorded.
// It reports false if that takes longer than limit.
func (p *pump) flush(limit time.Duration) bool {
	p.mu.Lock()
	target, idle := p.queued, !p.moving
	p.mu.Unlock()
	if idle {
		return true
	}
	flushed := make(chan struct{})
	go func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		for p.left < target && p.moving {
			p.changed.Wait()
		}
		close(flushed)
	}()
	return p.await(flushed, limit)
}

// await waits for done, and reports false after limit. Time during which the pump
// waits for the run's reader is not counted.
func (p *pump) await(done <-chan struct{}, limit time.Duration) bool {
	const samples = 20
	ticker := time.NewTicker(max(limit/samples, time.Millisecond))
	defer ticker.Stop()
	for counted := 0; counted < samples; {
		select {
		case <-done:
			return true
		case <-ticker.C:
			if !p.sending.Load() {
				counted++
			}
		}
	}
	return false
}

func (p *pump) setRecord(record func(protocol.Channel, []byte)) {
	p.recording.Lock()
	defer p.recording.Unlock()
	p.record = record
}

// close stops the pump, and returns how many bytes the policy dropped.
func (p *pump) close() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.changed.Broadcast()
	return p.dropped
}
