package terminal

import (
	"bytes"
	"regexp"
	"sync"
)

// borrower is the author of what a task writes to a terminal of its own.
const borrower = "\x01"

// maxPrompt bounds the unfinished line that is drawn again below other output.
const maxPrompt = 4 << 10

var (
	movesVertically = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\v|\x1b\[[0-9;]*[ABEFHf]`) })
	// setsMode matches the modes that would trouble a shell: cursor keys, wrapping, the cursor, the mouse, the second
	// screen and bracketed paste.
	setsMode = sync.OnceValue(func() *regexp.Regexp {
		return regexp.MustCompile(`\x1b\[\?(1|7|25|100[0-6]|1049|2004)([hl])`)
	})
)

// Loan shows the output of a task's own terminal as it is. The footer is hidden meanwhile.
type Loan struct {
	terminal *Terminal
	last     byte
	// changed holds the numbers of the modes that the task has left different from a shell's.
	changed map[string]bool
}

// Lend begins a loan. Its methods must be called one at a time.
func (t *Terminal) Lend() *Loan {
	t.change(func() { t.content.loans++ })
	return &Loan{terminal: t, changed: map[string]bool{}}
}

func onByDefault(mode string) bool { return mode == "7" || mode == "25" }

// Write shows a piece of output.
func (l *Loan) Write(data []byte) {
	for _, match := range setsMode().FindAllSubmatch(data, -1) {
		l.changed[string(match[1])] = (match[2][0] == 'h') != onByDefault(string(match[1]))
	}
	// Our terminal adds a carriage return to each newline. Where the task's did not, a vertical tab moves straight down.
	data = bytes.Clone(data)
	for i, b := range data {
		if b == '\n' && l.last != '\r' {
			data[i] = '\v'
		}
		l.last = b
	}
	l.terminal.Write(Stdout, borrower, "", data)
}

// End resets the modes that a killed task would leave behind.
func (l *Loan) End() {
	var reset []byte
	for mode, changed := range l.changed {
		if changed && onByDefault(mode) {
			reset = append(reset, "\x1b[?"+mode+"h"...)
		} else if changed {
			reset = append(reset, "\x1b[?"+mode+"l"...)
		}
	}
	t := l.terminal
	t.Write(Stdout, borrower, "", reset)
	t.change(func() {
		t.content.loans--
		t.streams[Stdout].prompt = nil
	})
}

// beforeOutput returns what takes a task's prompt away, so that another author's text can go above it.
func (s *stream) beforeOutput(author string) string {
	if author == borrower || s.author != borrower || len(s.prompt) == 0 {
		return ""
	}
	if movesVertically().Match(s.prompt) {
		s.prompt = nil
		return ""
	}
	s.unfinished = false
	return "\r\x1b[K"
}

// afterOutput keeps track of a task's prompt, and returns it if it has to be drawn again.
func (s *stream) afterOutput(data []byte) []byte {
	if s.author == borrower {
		if end := bytes.LastIndexByte(data, '\n'); end >= 0 || len(s.prompt) > maxPrompt {
			s.prompt, data = nil, data[end+1:]
		}
		s.prompt = append(s.prompt, data...)
		return nil
	}
	if s.unfinished || len(s.prompt) == 0 {
		return nil
	}
	s.author, s.unfinished = borrower, true
	return s.prompt
}
