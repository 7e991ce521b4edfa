package terminal

import (
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"
)

// redrawInterval is the time between two frames.
const redrawInterval = 100 * time.Millisecond

// Frame is the content of the live area below the output.
type Frame struct {
	// Lines hold no control characters but colours. What does not fit is cut.
	Lines []string
	// Cursor is the cursor's column in the first line. Below 0 it is hidden.
	Cursor int
	// CursorRow is the line of the cursor, on the full screen.
	CursorRow int
}

// View draws a frame of at most the given size. It must not call Write.
type View func(Size) Frame

// content is what the live area should show. A dialog hides the footer.
type content struct {
	footer, dialog View
	paused         bool
	version        int
	// loans counts the tasks that have borrowed the terminal.
	loans int
	full  *FullScreen
}

// SetFooter shows a view below stdout's text, or none for nil.
func (t *Terminal) SetFooter(view View) {
	t.change(func() { t.content.footer = view })
}

// area is the write loop's record of the live area. The cursor stays in the area's first line, so erasing needs no
// count of lines, which a resize would make wrong.
type area struct {
	// What should be shown, and where.
	on      *stream
	drawing string
	dialog  bool
	// What it was made from.
	version int
	size    Size
	due     time.Time

	// What is shown, and the codes that take it away.
	shownOn *stream
	shown   string
	eraser  string
}

// compose brings the drawing up to date and says when to do so again.
func (a *area) compose(s content, stdout, screen *stream) <-chan time.Time {
	view, on := s.footer, stdout
	a.dialog = s.dialog != nil
	if a.dialog {
		view, on = s.dialog, screen
	}
	if view == nil || s.paused || s.full != nil || s.loans > 0 && !a.dialog {
		a.on, a.drawing = nil, ""
		return nil
	}
	size, now := on.size(), time.Now()
	if s.version != a.version || size != a.size || !now.Before(a.due) {
		a.on, a.drawing = on, ""
		a.version, a.size, a.due = s.version, size, now.Add(redrawInterval)
		if !inBackground(on.fd) {
			// The last column stays free, since erasing from there would erase its character.
			room := Size{max(size.Width-1, 1), max(size.Height-1, 1)}
			a.drawing = draw(view(room), room)
		}
	}
	return time.After(time.Until(a.due))
}

// draw returns the codes that paint a frame over the previous one.
func draw(frame Frame, room Size) string {
	lines := frame.Lines[:min(len(frame.Lines), room.Height)]
	if len(lines) == 0 {
		return ""
	}
	var b strings.Builder
	if frame.Cursor < 0 {
		b.WriteString(ansi.HideCursor)
	}
	// Without wrapping, a character wider than we think cannot add a line.
	b.WriteString(ansi.ResetModeAutoWrap + "\r")
	for i, line := range lines {
		if i > 0 {
			b.WriteString(ansi.EraseLineRight + "\r\n")
		}
		b.WriteString(ansi.Truncate(line, room.Width, "…"))
	}
	b.WriteString(ansi.EraseScreenBelow + ansi.SetModeAutoWrap + "\r")
	if len(lines) > 1 {
		b.WriteString(ansi.CursorUp(len(lines) - 1))
	}
	if frame.Cursor > 0 {
		b.WriteString(ansi.CursorForward(min(frame.Cursor, room.Width)))
	}
	return b.String()
}

// write puts data above the area. With final it also draws the area again, in
// the same write, so that it does not flicker. It returns what stream.write does.
func (a *area) write(to *stream, data []byte, final bool) bool {
	to.last = data[len(data)-1]
	if a.shownOn != to {
		return to.write(data)
	}
	framed := append([]byte(a.erase()), data...)
	if final && a.on == to {
		framed = append(framed, a.paint()...)
	}
	to.write(framed)
	return true
}

// refresh makes what is shown equal to the drawing.
func (a *area) refresh() {
	if on := a.shownOn; on != nil && (on != a.on || a.drawing == "" || hidesCursor(a.shown) != hidesCursor(a.drawing)) {
		on.write([]byte(a.erase()))
	}
	if a.on != nil && a.shown != a.drawing {
		a.on.write([]byte(a.paint()))
	}
}

func hidesCursor(drawing string) bool { return strings.HasPrefix(drawing, ansi.HideCursor) }

func (a *area) erase() string {
	eraser := a.eraser
	a.shownOn, a.shown, a.eraser = nil, "", ""
	return eraser
}

func (a *area) paint() string {
	if a.drawing == "" {
		return ""
	}
	lead := ""
	if a.shownOn == nil {
		eraser := "\r" + ansi.EraseScreenBelow
		switch {
		case a.on.last == '\n':
		case a.on.last == '\r':
			// A task means to overwrite its line, so the cursor goes back there.
			lead, eraser = "\n", eraser+ansi.CursorUp(1)
		case a.dialog:
			lead, a.on.last = "\n", '\n'
		default:
			// The column of an unfinished line is unknown, so the footer waits for its end.
			return ""
		}
		if hidesCursor(a.drawing) {
			eraser += ansi.ShowCursor
		}
		a.shownOn, a.eraser = a.on, eraser
	}
	a.shown = a.drawing
	return lead + a.drawing
}
