// Package pane keeps what one task has printed, as its own terminal would show it.
//
// Invariants:
//   - Memory is bounded: the oldest lines go first.
//   - A line holds no control character and no escape code but colours and links.
//   - Text with nothing but colours is stored as it comes, so it is fast and is wrapped anew for each width. A terminal
//     emulator takes over at any other code, and hands back once the text has been simple for a while.
package pane

import (
	"bytes"
	"io"
	"strings"

	"github.com/charmbracelet/x/ansi"
	"github.com/charmbracelet/x/vt"
)

const (
	// The history keeps at most maxLines lines and maxBytes bytes.
	maxLines, maxBytes = 10_000, 1 << 20
	// maxLine is the length in bytes after which a line is broken.
	maxLine = 1 << 10
	tabStop = 8
)

// Pane is one task's output. It is not safe for concurrent use.
type Pane struct {
	width, height int
	// answer gets the emulator's replies to the task's queries, from another goroutine.
	answer func([]byte)

	history []string
	bytes   int
	// dropped counts the lines that have left the history. Lines from number settled on may go back to the emulator.
	dropped, settled int
	// open is the unfinished line, while there is no emulation.
	open []byte

	emulator  *vt.Emulator
	emulating bool
	// simple counts the latest lines that would have needed no emulator.
	simple int
	// rows caches the emulator's screen, without the empty rows at its end.
	rows       []string
	cursorKeys bool
}

// New returns an empty pane.
func New(width, height int, answer func([]byte)) *Pane {
	return &Pane{width: width, height: height, answer: answer}
}

// Print adds text that was not written to a terminal, so that a newline also returns the cursor.
func (p *Pane) Print(text []byte) { p.Write(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))) }

// Write adds the output of a terminal.
func (p *Pane) Write(data []byte) {
	for line := range bytes.Lines(data) {
		text, whole := bytes.CutSuffix(line, []byte("\r\n"))
		if whole {
			text = bytes.TrimRight(text, "\r")
		}
		simple := isSimple(text)
		if simple && !p.emulating {
			p.add(text, whole)
			continue
		}
		p.emulate(line)
		p.simple++
		if !simple {
			p.simple = 0
		}
		if whole && p.simple > p.height && !p.FullScreen() {
			p.settle()
		}
	}
}

// isSimple reports whether text has no controls but tabs and whole colour codes.
func isSimple(text []byte) bool {
	for i := 0; i < len(text); i++ {
		switch b := text[i]; {
		case b == '\x1b':
			rest, ok := bytes.CutPrefix(text[i+1:], []byte("["))
			if rest = bytes.TrimLeft(rest, "0123456789;:"); !ok || !bytes.HasPrefix(rest, []byte("m")) {
				return false
			}
			i = len(text) - len(rest)
		case b < ' ' && b != '\t', b == 0x7f, b == 0xc2 && i+1 < len(text) && text[i+1] < 0xa0:
			return false
		}
	}
	return true
}

func (p *Pane) add(text []byte, whole bool) {
	for {
		before, after, found := bytes.Cut(text, []byte("\t"))
		p.open, text = append(p.open, before...), after
		if len(p.open) > maxLine {
			p.breakOpenLine()
		}
		if !found {
			break
		}
		p.open = append(p.open, strings.Repeat(" ", tabStop-ansi.StringWidth(string(p.open))%tabStop)...)
	}
	if whole {
		p.push(string(p.open))
		p.open = p.open[:0]
	}
}

func (p *Pane) breakOpenLine() {
	rows := wrap(string(p.open), max(maxLine/p.width/2, 1)*p.width)
	for _, row := range rows[:len(rows)-1] {
		p.push(row)
	}
	last := rows[len(rows)-1]
	if len(last) > 4*maxLine {
		// Colour codes and combining marks take no width.
		last = ansi.Strip(last)
		last = last[:min(len(last), maxLine)]
	}
	p.open = append(p.open[:0], last...)
}

func (p *Pane) push(line string) {
	// The copy keeps a short part from holding on to a long text.
	line = strings.Clone(strings.ToValidUTF8(line, "\uFFFD"))
	p.history, p.bytes = append(p.history, line), p.bytes+len(line)
	for len(p.history) > maxLines || p.bytes > maxBytes {
		p.bytes -= len(p.history[0])
		p.history[0], p.history, p.dropped = "", p.history[1:], p.dropped+1
	}
}

func (p *Pane) emulate(data []byte) {
	// A fault of the emulator must not end the run. Its screen is lost.
	defer func() {
		if recover() != nil {
			p.closeEmulator()
		}
	}()
	if p.emulator == nil {
		p.openEmulator()
	}
	p.rows = nil
	if !p.emulating {
		// The program may move the cursor up into its latest lines.
		keep := max(len(p.history)-p.height+1, p.settled-p.dropped, 0)
		screen := "\x1b[m\x1b[H\x1b[J"
		for _, line := range p.history[keep:] {
			screen, p.bytes = screen+line+"\x1b[m\r\n", p.bytes-len(line)
		}
		data = append(append([]byte(screen), p.open...), data...)
		p.history, p.open, p.emulating = p.history[:keep], p.open[:0], true
	}
	_, _ = p.emulator.Write(data) // It fails only when it is closed.
	for _, line := range p.emulator.Scrollback().Lines() {
		p.push(withoutC1(line.Render()))
	}
	p.emulator.ClearScrollback()
}

// withoutC1 removes the controls from U+0080 to U+009F, which the emulator takes for text and some terminals obey.
func withoutC1(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= 0x80 && r < 0xa0 {
			return -1
		}
		return r
	}, text)
}

func (p *Pane) openEmulator() {
	emulator := vt.NewEmulator(p.width, p.height)
	setMode := func(on bool) func(ansi.Mode) {
		return func(mode ansi.Mode) {
			if mode == ansi.ModeCursorKeys {
				p.cursorKeys = on
			}
		}
	}
	emulator.SetCallbacks(vt.Callbacks{EnableMode: setMode(true), DisableMode: setMode(false)})
	// The cells of a line are large, and one line of output may scroll often.
	emulator.SetScrollbackSize(max(p.height, 500))
	p.emulator = emulator
	go func() {
		for reply := make([]byte, 256); ; {
			n, err := emulator.Read(reply)
			if err != nil {
				return
			}
			p.answer(bytes.Clone(reply[:n]))
		}
	}()
}

func (p *Pane) closeEmulator() {
	// The emulator's own Close would race with its Read.
	if replies, ok := p.emulator.InputPipe().(io.Closer); ok {
		_ = replies.Close()
	}
	p.emulator, p.emulating, p.cursorKeys, p.rows = nil, false, false, nil
}

// screen returns the lines below the history.
func (p *Pane) screen() []string {
	if !p.emulating {
		if len(p.open) == 0 {
			return nil
		}
		return []string{strings.ToValidUTF8(string(p.open), "")}
	}
	if p.rows == nil {
		p.rows = strings.Split(withoutC1(p.emulator.Render()), "\n")
		for i, row := range p.rows {
			p.rows[i] = strings.TrimRight(row, " ")
		}
		for n := len(p.rows); !p.FullScreen() && n > p.emulator.CursorPosition().Y+1 && p.rows[n-1] == ""; n-- {
			p.rows = p.rows[:n-1]
		}
	}
	return p.rows
}

// settle moves the emulator's screen into the history.
func (p *Pane) settle() {
	if !p.emulating {
		return
	}
	rows, cursor := p.screen(), p.emulator.CursorPosition()
	for i, row := range rows {
		if i == len(rows)-1 && i == cursor.Y {
			p.open = append(p.open, row+strings.Repeat(" ", max(cursor.X-ansi.StringWidth(row), 0))...)
		} else {
			p.push(row)
		}
	}
	p.emulating = false
}

// End is called when a process has ended. It frees the emulator, and no later process can erase what is there.
func (p *Pane) End() {
	if p.FullScreen() {
		p.emulate([]byte(ansi.ResetModeAltScreenSaveCursor))
	}
	p.settle()
	if p.emulator != nil {
		p.closeEmulator()
	}
	if ansi.Strip(string(p.open)) != "" {
		p.push(string(p.open))
	}
	p.open, p.settled = nil, p.dropped+len(p.history)
}

// Resize sets the size of the terminal.
func (p *Pane) Resize(width, height int) {
	// The emulator would cut off what no longer fits.
	if !p.FullScreen() {
		p.settle()
	}
	p.width, p.height, p.rows = width, height, nil
	if p.emulator != nil {
		p.emulator.Resize(width, height)
	}
}

// FullScreen reports whether the program has switched to the second screen, as an editor does.
func (p *Pane) FullScreen() bool { return p.emulating && p.emulator.IsAltScreen() }

// Keys spells the arrow keys in the way that the program has asked for.
func (p *Pane) Keys(typed []byte) []byte {
	if !p.cursorKeys {
		return typed
	}
	arrows := strings.NewReplacer("\x1b[A", "\x1bOA", "\x1b[B", "\x1bOB", "\x1b[C", "\x1bOC", "\x1b[D", "\x1bOD")
	return []byte(arrows.Replace(string(typed)))
}
