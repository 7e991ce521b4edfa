package run

import (
	"bytes"
	"slices"
	"sync"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// lines regroups one job's output so that no line of up to protocol.MaxChunk
// bytes is split between two events.
type lines struct {
	emit func(protocol.Output)

	mu sync.Mutex
	// later calls flush after flushOrWait.
	later *time.Timer
	// open holds each channel's unfinished line.
	open [protocol.ChannelDebug + 1][]byte
}

func (l *lines) receive(frame protocol.Frame) error {
	output, err := frame.Output()
	if err == nil {
		l.write(output)
	}
	return err
}

func (l *lines) write(output protocol.Output) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.later != nil {
		l.later.Stop()
	}
	// An unfinished line of another channel on the same stream goes first, to keep the order.
	for other := range protocol.Channel(len(l.open)) {
		if other != output.Channel && other.OnStderr() == output.Channel.OnStderr() {
			l.release(other)
		}
	}
	data := output.Data
	if len(l.open[output.Channel]) > 0 {
		l.open[output.Channel] = append(l.open[output.Channel], data...)
		data = l.open[output.Channel]
	}
	end := bytes.LastIndexByte(data, '\n') + 1
	// A carriage return ends a line too, unless its newline may be about to come.
	if rest := data[end:]; len(rest) > 1 {
		end += bytes.LastIndexByte(rest[:len(rest)-1], '\r') + 1
	}
	if len(data)-end > protocol.MaxChunk+len("\r") {
		end = len(data)
	}
	if end > 0 {
		l.emit(protocol.Output{Channel: output.Channel, Data: data[:end]})
	}
	l.open[output.Channel] = append(l.open[output.Channel][:0], data[end:]...)
}

func (l *lines) release(channel protocol.Channel) {
	if open := l.open[channel]; len(open) > 0 {
		l.emit(protocol.Output{Channel: channel, Data: open})
		l.open[channel] = open[:0]
	}
}

// flush emits the unfinished lines.
func (l *lines) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for channel := range l.open {
		l.release(protocol.Channel(channel))
	}
}

// flushOrWait emits the unfinished lines. If one should wait, it does so after a delay in which nothing is written.
func (l *lines) flushOrWait(shouldWait func(line []byte) bool, delay time.Duration) {
	l.mu.Lock()
	wait := slices.ContainsFunc(l.open[:], shouldWait)
	if wait {
		l.later = time.AfterFunc(delay, l.flush)
	}
	l.mu.Unlock()
	if !wait {
		l.flush()
	}
}
