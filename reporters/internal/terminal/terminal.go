// Package terminal owns the process's standard streams.
//
// Invariants:
//   - One goroutine decides every write, so stdout and stderr keep their order
//     and the live area never mixes with output.
//   - The queue is bounded. A slow reader blocks Write, and after Impatient it
//     does so for a bounded time only.
//   - A line that one author left unfinished is ended before another writes.
//   - The terminal is never queried, and Pause and Close leave its modes and its
//     cursor as they were found.
package terminal

import (
	"os"
	"sync"
	"time"

	"golang.org/x/term"
)

const (
	// maxQueued is the number of waiting bytes past which Write blocks.
	maxQueued = 256 << 10
	// batchDelay is the pause after a write, in which small writes gather into one.
	batchDelay = 2 * time.Millisecond
	// pauseLimit bounds Pause's wait for a stalled reader.
	pauseLimit = 500 * time.Millisecond
	// probeInterval is how often Probe looks for stdout's reader.
	probeInterval = 250 * time.Millisecond
)

// Target names a stream.
type Target int

// The targets. Screen is the first of stdout, stderr and stdin that is a terminal.
const (
	Stdout Target = iota
	Stderr
	Screen
)

// Self is the author of the runner's own text, which always starts on a new line.
const Self = "\x00"

// Terminal serialises output to the standard streams. It is safe for concurrent use.
type Terminal struct {
	streams  [3]*stream
	keyboard keyboard

	wake, urgent    chan struct{}
	impatient, done chan struct{}
	limitWaiting    func()

	mu      sync.Mutex
	room    sync.Cond
	queue   batch
	content content
	waiters []chan struct{}
	closed  bool
	probing bool
}

// batch is output in the order in which it was written.
type batch struct {
	data  []byte
	parts []part
}

// part is the stretch of a batch's data that ends at end.
type part struct {
	to  *stream
	end int
	// own marks the runner's text.
	own bool
}

// Open takes over the streams. It calls broken, once, if stdout cannot be written.
func Open(stdin, stdout, stderr *os.File, broken func(error)) *Terminal {
	t := &Terminal{
		keyboard:  keyboard{fd: int(stdin.Fd()), turn: make(chan struct{}, 1)},
		wake:      make(chan struct{}, 1),
		urgent:    make(chan struct{}, 1),
		impatient: make(chan struct{}),
		done:      make(chan struct{}),
	}
	t.room.L = &t.mu
	t.limitWaiting = sync.OnceFunc(func() { close(t.impatient) })

	out := newStream(stdout, t.impatient)
	out.broken = broken
	t.streams = [3]*stream{out, out, out}
	// Two descriptors of one file share their lines, and so one stream.
	if !sameFile(stdout, stderr) {
		t.streams[Stderr] = newStream(stderr, t.impatient)
	}
	if !out.terminal {
		t.streams[Screen] = t.streams[Stderr]
		if !t.streams[Screen].terminal {
			t.streams[Screen] = newStream(stdin, t.impatient)
		}
	}
	go t.writeLoop()
	return t
}

// OpenFile queues output for a file that a program reads, as Stdout. It adds no text of its own.
func OpenFile(file *os.File, broken func(error)) *Terminal {
	t := Open(file, file, file, broken)
	t.streams[Stdout].notice = ""
	return t
}

// Reaches reports whether what is written to one target ends up where the other's text does.
func (t *Terminal) Reaches(one, other Target) bool { return t.streams[one] == t.streams[other] }

func sameFile(a, b *os.File) bool {
	infoA, errA := a.Stat()
	infoB, errB := b.Stat()
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// IsTerminal reports whether stdout is a terminal.
func (t *Terminal) IsTerminal() bool { return t.streams[Stdout].terminal }

// InBackground reports whether stdout is a terminal that another job has.
func (t *Terminal) InBackground() bool { return inBackground(t.streams[Stdout].fd) }

// Interactive reports whether stdin is a terminal.
func (t *Terminal) Interactive() bool { return term.IsTerminal(t.keyboard.fd) }

// Columns returns the width of the target's terminal, or 80.
func (t *Terminal) Columns(target Target) int { return t.streams[target].size().Width }

// Write queues a copy of data, after prefix unless data continues its author's line.
// After a carriage return the prefix is drawn again.
func (t *Terminal) Write(target Target, author, prefix string, data []byte) {
	if len(data) == 0 {
		return
	}
	t.mu.Lock()
	if full := t.content.full; full != nil && t.streams[target] == t.streams[Stdout] {
		t.mu.Unlock()
		full.Divert(target, append([]byte(prefix), data...))
		return
	}
	defer t.mu.Unlock()
	for len(t.queue.data) >= maxQueued && !t.closed {
		t.room.Wait()
	}
	if t.closed {
		return
	}
	to, queue := t.streams[target], &t.queue
	queue.data = append(queue.data, to.beforeOutput(author)...)
	if to.unfinished && (author != to.author || author == Self) {
		queue.data = append(queue.data, '\n')
		to.unfinished = false
	}
	if !to.unfinished || to.returned && data[0] != '\n' {
		queue.data = append(queue.data, prefix...)
	}
	queue.data = append(queue.data, data...)
	to.author, to.unfinished, to.returned = author, data[len(data)-1] != '\n', data[len(data)-1] == '\r'
	queue.data = append(queue.data, to.afterOutput(data)...)

	if n := len(queue.parts); n > 0 && queue.parts[n-1].to == to && queue.parts[n-1].own == (author == Self) {
		queue.parts[n-1].end = len(queue.data)
	} else {
		queue.parts = append(queue.parts, part{to, len(queue.data), author == Self})
	}
	notify(t.wake)
	if len(queue.data) >= maxQueued/4 {
		notify(t.urgent)
	}
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Impatient bounds all further waiting for readers. Output that is still unread
// after that is dropped: first the tasks', and then the runner's own.
func (t *Terminal) Impatient() { t.limitWaiting() }

// Pause gives the terminal back to the shell until Resume.
func (t *Terminal) Pause() {
	t.keyboard.pause(true)
	erased := make(chan struct{})
	t.change(func() {
		t.content.paused = true
		t.waiters = append(t.waiters, erased)
	})
	select {
	case <-erased:
	case <-t.done:
	case <-time.After(pauseLimit):
	}
}

// Resume takes the terminal again, after Pause or after the process was stopped.
func (t *Terminal) Resume() {
	t.keyboard.pause(false)
	t.change(func() { t.content.paused = false })
}

// Close erases the live area and delivers what is queued.
func (t *Terminal) Close() {
	t.keyboard.pause(true)
	t.change(func() { t.content.paused, t.closed = true, true })
	<-t.done
}

// Probe starts to poll stdout, so that a closed one is noticed even while nothing is written.
func (t *Terminal) Probe() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.probing && !t.IsTerminal() {
		t.probing = true
		notify(t.wake)
	}
}

// change applies an edit under the lock and wakes the write loop.
func (t *Terminal) change(edit func()) {
	t.mu.Lock()
	edit()
	t.content.version++
	t.mu.Unlock()
	notify(t.wake)
	notify(t.urgent)
}

// writeLoop is the one goroutine that writes.
func (t *Terminal) writeLoop() {
	defer close(t.done)
	var (
		work        batch
		area        area
		second      secondScreen
		tick, probe <-chan time.Time
	)
	for {
		select {
		case <-t.wake:
		case <-tick:
		case <-probe:
			t.streams[Stdout].probe()
			continue
		}
		t.mu.Lock()
		if t.probing && probe == nil {
			probe = time.Tick(probeInterval)
		}
		work, t.queue = t.queue, batch{work.data[:0], work.parts[:0]}
		content, waiters, closed := t.content, t.waiters, t.closed
		t.waiters = nil
		t.room.Broadcast()
		t.mu.Unlock()

		second.leave(content, t.streams[Stdout])
		tick = area.compose(content, t.streams[Stdout], t.streams[Screen])
		start := 0
		for i, part := range work.parts {
			drop := part.to.dropping && !part.own
			if !drop && !area.write(part.to, work.data[start:part.end], i == len(work.parts)-1) {
				// An abandoned write may still be reading these bytes.
				work.data = append([]byte(nil), work.data...)
			}
			start = part.end
		}
		area.refresh()
		if content.full != nil && !content.paused {
			tick = second.draw(content, t.streams[Stdout])
		}

		for _, waiter := range waiters {
			close(waiter)
		}
		if closed {
			return
		}
		select {
		case <-t.urgent:
		case <-time.After(batchDelay):
		}
	}
}
