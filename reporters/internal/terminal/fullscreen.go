package terminal

import (
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"
)

// fastestRedraw is the least time between two frames of the full screen.
const fastestRedraw = 25 * time.Millisecond

// FullScreen is a view that covers stdout's terminal.
type FullScreen struct {
	// View must not call Write.
	View View
	// Divert gets what is written meanwhile.
	Divert func(target Target, text []byte)
}

// SetFullScreen switches to the terminal's second screen and shows a view there. With nil it switches back.
func (t *Terminal) SetFullScreen(full *FullScreen) { t.change(func() { t.content.full = full }) }

// Redraw says that the view has changed.
func (t *Terminal) Redraw() { t.change(func() {}) }

// secondScreen is the write loop's record of the full screen.
type secondScreen struct {
	entered bool
	lines   []string
	cursor  string
	size    Size
	drawn   time.Time
}

// leave switches back, unless the view is still wanted.
func (s *secondScreen) leave(c content, on *stream) {
	if s.entered && (c.full == nil || c.paused) {
		on.write([]byte(ansi.ResetStyle + ansi.SetModeAutoWrap + ansi.ResetModeAltScreenSaveCursor + ansi.ShowCursor))
		*s = secondScreen{}
	}
}

// draw paints the lines that have changed, and says when to do so again. A dialog covers the last lines.
func (s *secondScreen) draw(c content, on *stream) <-chan time.Time {
	if wait := fastestRedraw - time.Since(s.drawn); wait > 0 {
		return time.After(wait)
	}
	if inBackground(on.fd) {
		return time.After(redrawInterval)
	}
	var b strings.Builder
	size := on.size()
	if !s.entered {
		b.WriteString(ansi.SetModeAltScreenSaveCursor + ansi.ResetModeAutoWrap)
	}
	if !s.entered || size != s.size {
		b.WriteString(ansi.EraseEntireScreen)
		s.entered, s.size, s.lines, s.cursor = true, size, make([]string, size.Height), ""
	}
	frame := c.full.View(size)
	lines := make([]string, size.Height)
	copy(lines, frame.Lines)
	if c.dialog != nil {
		frame = c.dialog(size)
		frame.CursorRow = max(size.Height-len(frame.Lines), 0)
		copy(lines[frame.CursorRow:], frame.Lines)
	}
	for i, line := range lines {
		if line != s.lines[i] {
			b.WriteString(ansi.CursorPosition(1, i+1) + ansi.EraseEntireLine)
			b.WriteString(ansi.Truncate(line, size.Width, "") + ansi.ResetStyle)
		}
	}
	cursor := ansi.HideCursor
	if frame.Cursor >= 0 {
		cursor = ansi.CursorPosition(frame.Cursor+1, frame.CursorRow+1) + ansi.ShowCursor
	}
	if b.Len() > 0 || cursor != s.cursor {
		on.write([]byte(ansi.HideCursor + b.String() + cursor))
	}
	s.lines, s.cursor, s.drawn = lines, cursor, time.Now()
	return time.After(redrawInterval)
}
