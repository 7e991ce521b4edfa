// Package redraw turns what a program writes to a terminal into lines that can be mixed with those of other tasks.
//
// Invariants:
//   - Colours, links and carriage returns stay. No code that reaches beyond the current line does, so a program can
//     neither clear the screen nor overwrite another task's lines.
//   - Text is dropped only if the program has moved the cursor up over it.
package redraw

import (
	"bytes"
	"regexp"
	"strconv"
	"sync"
	"time"
)

const (
	// framePause is the time after which a write is taken for the start of another frame.
	framePause = 50 * time.Millisecond
	// idleLimit is how long the last frame waits to be erased. Test runners draw at least once a second.
	idleLimit = 1500 * time.Millisecond
	// maxHeld bounds a frame, and maxCode an escape code.
	maxHeld, maxCode = 64 << 10, 4 << 10
)

var (
	// wholeCode matches a control sequence, a string such as a title, or a short escape.
	wholeCode = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^\x1b(\[[0-?]*[ -/]*[@-~]|[\]P_][^\a\x1b\n]*(\a|\x1b\\)|[ -/]*[0-OQ-Z\\^a-~])`)
	})
	startOfCode = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`^\x1b(\[[0-?]*[ -/]*|[\]P_][^\a\x1b\n]*\x1b?|[ -/]*)$`)
	})
)

// Filter passes text on at once, until the program first moves the cursor up, hides it, or begins a synchronized
// update. Such a program draws a frame below its lines again and again, so from then on its latest text is held back
// until it is clear that it stays.
type Filter struct {
	emit func([]byte)

	mu sync.Mutex
	// partial is an escape code that is not yet whole.
	partial []byte
	held    []byte
	// earlier is the length of the part of held that came before the last pause.
	earlier int
	written time.Time
	// idle is nil until text is held back.
	idle *time.Timer
}

// New returns a filter that hands its result to emit, which must not keep it.
func New(emit func([]byte)) *Filter { return &Filter{emit: emit} }

// Write adds a piece of output.
func (f *Filter) Write(data []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.written) > framePause {
		f.earlier = len(f.held)
	}
	data, f.partial = append(f.partial, data...), nil
	for len(data) > 0 {
		text, _, _ := bytes.Cut(data, []byte{'\x1b'})
		if len(text) > 0 {
			if len(bytes.Trim(text, "\r")) > 0 {
				f.release(f.earlier)
			}
			f.held, data = append(f.held, text...), data[len(text):]
			continue
		}
		code := wholeCode().Find(data)
		if code == nil && len(data) < maxCode && startOfCode().Match(data) {
			f.partial = data
			break
		}
		f.apply(code)
		data = data[max(len(code), 1):]
	}
	if f.idle == nil || len(f.held) > maxHeld {
		f.release(len(f.held))
	} else {
		f.idle.Reset(idleLimit)
	}
	f.written = time.Now()
}

func (f *Filter) apply(code []byte) {
	sequence, isControl := bytes.CutPrefix(code, []byte("\x1b["))
	if !isControl {
		if bytes.HasPrefix(code, []byte("\x1b]8;")) {
			f.held = append(f.held, code...)
		}
		return
	}
	number, _ := strconv.Atoi(string(sequence[:len(sequence)-1]))
	switch final := sequence[len(sequence)-1]; {
	case final == 'm' && sequence[0] != '>', final == 'C', final == 'D', final == 'K' && number == 0:
		f.held = append(f.held, code...)
	case final == 'K':
		f.held = append(f.held, "\r\x1b[K"...)
	case final == 'G' && number <= 1:
		f.held = append(f.held, '\r')
	case final == 'G':
		f.held = append(f.held, ' ')
	case final == 'A', final == 'F':
		f.moveUp(max(number, 1))
	case string(sequence) == "?25l", string(sequence) == "?2026h":
		f.startHolding()
	}
}

// moveUp drops the current line and some before it, as far as they are held.
func (f *Filter) moveUp(lines int) {
	end := len(f.held)
	for ; lines >= 0 && end >= 0; lines-- {
		end = bytes.LastIndexByte(f.held[:end], '\n')
	}
	f.held = f.held[:end+1]
	f.earlier = min(f.earlier, len(f.held))
	f.startHolding()
}

func (f *Filter) startHolding() {
	if f.idle == nil {
		f.idle = time.AfterFunc(idleLimit, f.Flush)
	}
}

// release emits the first n bytes that are held.
func (f *Filter) release(n int) {
	if n > 0 {
		f.emit(f.held[:n])
		f.held, f.earlier = f.held[:copy(f.held, f.held[n:])], 0
	}
}

// Flush emits all that is held.
func (f *Filter) Flush() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.release(len(f.held))
}
