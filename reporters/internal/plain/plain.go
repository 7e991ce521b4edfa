// Package plain turns what a task meant for a terminal into lines of text.
//
// Invariants:
//   - A line is valid UTF-8 and holds no line separator, and no control character but the tab.
//   - The lines do not depend on how the input is split into writes.
//   - Memory is bounded, whatever the input.
package plain

import (
	"bytes"
	"slices"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxLine is the length of the longest line that a Filter keeps whole.
	MaxLine = 64 << 10
	// cutLine is what remains of a longer one.
	cutLine = 8 << 10
	// wrapLine is where a Filter that must lose nothing breaks a line.
	wrapLine = 4 << 20

	cutMark = " [...] "
	escape  = 0x1b
)

// state says which part of an escape sequence a Filter is in.
type state byte

const (
	inText state = iota
	afterEscape
	inIntermediate
	inControl
	// inString is a title, a link or an image. A newline ends it too, or a stray
	// one would swallow all further output.
	inString
)

// Filter drops escape codes. If a line is redrawn, it keeps only the last version.
type Filter struct {
	// Line gets each line without its newline, and must copy what it keeps. Cut
	// means that the line lacks its middle.
	Line func(text []byte, cut bool)
	// Up, if set, is called when the cursor moves up to redraw lines.
	Up func(lines int)
	// Wrap splits a very long line instead of cutting its middle.
	Wrap bool

	line []byte
	cut  bool
	// returned means that the next text replaces the line.
	returned bool
	state    state
	// number is the parameter of the control sequence being read.
	number int
	// partial is the start of a character that the next write completes.
	partial []byte
}

// Add takes the next piece of output.
func (f *Filter) Add(data []byte) {
	if len(f.partial) > 0 {
		data, f.partial = append(f.partial, data...), nil
	}
	for len(data) > 0 {
		n := 1
		switch {
		case data[0] == '\n':
			f.endLine()
		case f.state != inText:
			if !f.skip(data[0]) {
				continue
			}
		case data[0] == 0:
			n = len(data) - len(bytes.TrimLeft(data, "\x00"))
		default:
			if n = printable(data); n > 0 {
				f.put(data[:n])
			} else if utf8.FullRune(data) {
				n = f.control(data)
			} else {
				f.partial = slices.Clone(data)
				return
			}
		}
		data = data[n:]
	}
}

// Flush ends an unfinished line.
func (f *Filter) Flush() {
	if len(f.line) > 0 || len(f.partial) > 0 {
		f.Add([]byte{'\n'})
	}
	f.state = inText
}

// printable returns the length of the text at the start of data.
func printable(data []byte) (n int) {
	for n < len(data) {
		if c := data[n]; c >= ' ' && c < 0x7f || c == '\t' {
			n++
			continue
		}
		r, size := utf8.DecodeRune(data[n:])
		// These ranges hold the line and paragraph separators, and the controls that reorder text.
		if size == 1 || r < 0xa0 || r >= '\u2028' && r <= '\u202e' || r >= '\u2066' && r <= '\u2069' {
			break
		}
		n += size
	}
	return n
}

// control acts on a character that is not text, and returns its length.
func (f *Filter) control(data []byte) int {
	r, size := utf8.DecodeRune(data)
	switch {
	case r == escape:
		f.state = afterEscape
	case r == '\u009b':
		f.state, f.number = inControl, 0
	case r == '\r':
		f.returned = true
	case r == '\b':
		if !f.returned {
			_, last := utf8.DecodeLastRune(f.line)
			f.line = f.line[:len(f.line)-last]
		}
	case r == utf8.RuneError:
		f.put([]byte("\ufffd"))
	case unicode.IsSpace(r):
		f.put([]byte{' '})
	}
	return size
}

// skip reads one byte of an escape sequence. It returns false if the byte is not part of it.
func (f *Filter) skip(c byte) bool {
	switch {
	case c == escape:
		f.state = afterEscape
	case f.state == inString:
		if c == '\a' {
			f.state = inText
		}
	case c < ' ' || c > '~':
		f.state = inText
		return false
	case f.state == afterEscape && c == '[':
		f.state, f.number = inControl, 0
	case f.state == afterEscape && bytes.IndexByte([]byte("]PX^_"), c) >= 0:
		f.state = inString
	case f.state != inControl && c < '0':
		f.state = inIntermediate
	case f.state != inControl:
		f.state = inText
	case c >= '0' && c <= '9':
		f.number = min(10*f.number+int(c-'0'), MaxLine)
	case c >= '@':
		f.state = inText
		f.move(c)
	}
	return true
}

// move follows the control sequences that redraw a progress display.
func (f *Filter) move(final byte) {
	switch n := max(f.number, 1); {
	case final == 'G' && n == 1, final == 'D' && n >= len(f.line):
		f.returned = true
	case final == 'K' && f.returned:
		f.line, f.cut = f.line[:0], false
	case (final == 'A' || final == 'F') && f.Up != nil:
		f.returned = true
		f.Up(n)
	}
}

func (f *Filter) put(text []byte) {
	if f.returned {
		f.line, f.cut, f.returned = f.line[:0], false, false
	}
	f.line = append(f.line, text...)
	switch {
	case f.Wrap && len(f.line) > wrapLine:
		f.endLine()
	case !f.Wrap && len(f.line) > MaxLine:
		f.line, f.cut = append(f.line[:0], Shorten(f.line, cutLine)...), true
	}
}

func (f *Filter) endLine() {
	if f.cut {
		f.line = append(f.line[:0], Shorten(f.line, cutLine)...)
	}
	f.Line(f.line, f.cut)
	f.line, f.cut, f.returned, f.state = f.line[:0], false, false, inText
}

// Shorten returns text, or if that is longer than limit, its two ends with a mark between them.
func Shorten(text []byte, limit int) []byte {
	if len(text) <= limit {
		return text
	}
	head := (limit - len(cutMark)) / 2
	tail := len(text) - head
	for head > 0 && !utf8.RuneStart(text[head]) {
		head--
	}
	for tail < len(text) && !utf8.RuneStart(text[tail]) {
		tail++
	}
	return slices.Concat(text[:head], []byte(cutMark), text[tail:])
}
