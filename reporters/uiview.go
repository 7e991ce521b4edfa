package reporters

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/pane"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

const (
	// narrowest is the least width at which the list is shown beside the pane.
	narrowest = 60
	// noticeTime is how long a message takes the place of the keys' legend.
	noticeTime = 5 * time.Second
)

// layout divides the screen. A heading is above the pane, and a line of keys below all.
type layout struct {
	// list is the width of the list with its border, or 0.
	list int
	pane terminal.Size
}

func layoutOf(screen terminal.Size) (l layout) {
	if screen.Width >= narrowest {
		l.list = min(max(screen.Width/3, 28), 40)
	}
	l.pane = terminal.Size{Width: max(screen.Width-l.list, 2), Height: max(screen.Height-2, 1)}
	return l
}

func (u *ui) view(screen terminal.Size) terminal.Frame {
	u.mu.Lock()
	defer u.mu.Unlock()
	l, e := layoutOf(screen), u.chosen
	if l.pane != u.room {
		u.room = l.pane
		for _, one := range u.entries {
			one.pane.Resize(u.room.Width, u.room.Height)
			one.send(protocol.TerminalInput{Size: terminalSize(u.room)})
		}
	}
	shown := e.pane.View(e.position, u.mark)
	lines := make([]string, u.room.Height+1)
	lines[0] = u.heading(l.list == 0)
	for i, row := range shown {
		lines[i+1] = closeStyles(row)
	}
	if l.list > 0 {
		list := append(u.list(l.list-2, len(lines)), make([]string, len(lines))...)
		for i := range lines {
			lines[i] = pad(ansi.Truncate(list[i], l.list-2, "…"), l.list-2) + u.dim.paint("│") + " " + lines[i]
		}
	}
	frame := terminal.Frame{Lines: slices.Concat(lines, []string{u.legend(screen.Width)}), Cursor: -1}
	if column, above, visible := e.pane.Cursor(); u.typing && visible {
		frame.Cursor, frame.CursorRow = l.list+column, min(len(shown)-above, u.room.Height)
	} else if u.searching {
		frame.Cursor, frame.CursorRow = ansi.StringWidth("/"+string(u.query)), len(lines)
	}
	return frame
}

// closeStyles keeps a line's colours and links from reaching the next.
func closeStyles(line string) string {
	if strings.Contains(line, "\x1b]8;") {
		line += ansi.ResetHyperlink()
	}
	if strings.Contains(line, "\x1b[") {
		line += ansi.ResetStyle
	}
	return line
}

// mark shows the matches of the search in reverse, and underlines those of the current line too.
func (u *ui) mark(number int, line string) string {
	if u.pattern == nil || !u.pattern.MatchString(ansi.Strip(line)) {
		return line
	}
	style := "\x1b[7m"
	if number == u.chosen.found {
		style = "\x1b[1;4;7m"
	}
	return u.pattern.ReplaceAllString(ansi.Strip(line), style+"${0}"+ansi.ResetStyle)
}

// list draws two lines for each task, and scrolls to keep the chosen one in sight.
func (u *ui) list(width, height int) (lines []string) {
	at, fit := slices.Index(u.entries, u.chosen), max(height/2, 1)
	first := max(min(at-fit/2, len(u.entries)-fit), 0)
	for _, e := range u.entries[first:min(first+fit, len(u.entries))] {
		pointer, label := "  ", keepEnd(e.label(), width-4)
		if e == u.chosen {
			pointer, label = u.cyan.paint("> "), u.bold.paint(label)
		}
		sign, state := u.stateOf(e)
		// Where room is short, the sign is enough for the state.
		details := strings.Join(append([]string{state}, e.figures()...), " ")
		if ansi.StringWidth(details) > width-2 {
			details = strings.Join(e.figures(), " ")
		}
		lines = append(lines, pointer+sign+" "+label, "  "+u.dim.paint(details))
	}
	return lines
}

func (e *entry) label() string {
	if e.task == nil {
		return "nadle"
	}
	return oneLine(e.task.Label)
}

func (u *ui) stateOf(e *entry) (sign, word string) {
	switch {
	case e.task == nil:
		return " ", "messages"
	case e.state == protocol.EventTaskStart && e.task.Service != nil:
		return u.yellow.paint("○"), "starting"
	case e.state == protocol.EventTaskStart:
		return u.yellow.paint("○"), "running"
	case e.state == protocol.EventTaskReady:
		return u.green.paint("●"), "ready"
	case e.state == protocol.EventTaskFinish && e.task.Service != nil:
		return u.dim.paint("■"), "stopped"
	case e.state == protocol.EventTaskFinish:
		return u.green.paint("✓"), "done"
	case e.state == protocol.EventTaskUpToDate:
		return u.green.paint("-"), "up to date"
	case e.state == protocol.EventTaskFromCache:
		return u.green.paint("↩"), "from cache"
	case e.state == protocol.EventTaskSkipped:
		return u.yellow.paint("-"), "skipped"
	case e.state == protocol.EventTaskFailed:
		return u.red.paint("×"), "failed"
	case e.state == protocol.EventTaskCanceled:
		return u.yellow.paint("×"), "canceled"
	}
	return u.dim.paint("·"), "waiting"
}

// figures returns a task's time, ports and memory, as far as it has them.
func (e *entry) figures() (figures []string) {
	if e.running() {
		figures = append(figures, fmt.Sprint(time.Since(e.started).Truncate(time.Second)))
	} else if e.outcome != nil && e.outcome.Duration > 0 {
		figures = append(figures, duration(e.outcome.Duration))
	}
	for _, port := range e.ports {
		figures = append(figures, fmt.Sprintf(":%d", port.Number))
	}
	if e.memory > 0 {
		figures = append(figures, memory(e.memory))
	}
	return figures
}

// heading names the chosen task. Without the list it also says where the task is in it.
func (u *ui) heading(alone bool) string {
	e := u.chosen
	sign, state := u.stateOf(e)
	heading := u.bold.paint(e.label()) + " " + u.dim.paint(strings.Join(append([]string{state}, e.figures()...), " "))
	if e.pane.Scroll(e.position, 0) != pane.Latest {
		heading = u.yellow.paint("[scrolled]") + " " + heading
	}
	if alone {
		return fmt.Sprintf("%d/%d %s %s", slices.Index(u.entries, e)+1, len(u.entries), sign, heading)
	}
	return heading
}

// legend returns the last line: the search, a message, or the keys that fit.
func (u *ui) legend(width int) string {
	if time.Since(u.noticed) > noticeTime {
		u.notice = ""
	}
	choices := []string{
		"↑↓ task · u/d scroll · / search · Enter type · r restart · s stop · q quit",
		"↑↓ u/d / Enter r restart s stop q quit",
		"↑↓ u d / Enter r s q",
	}
	switch {
	case u.searching:
		return "/" + string(u.query) + "  " + u.yellow.paint(u.notice)
	case u.typing:
		choices = []string{"Keys go to " + u.chosen.label() + " · Ctrl-Z back to the list", "Ctrl-Z back"}
	case u.notice != "":
		return u.yellow.paint(ansi.Truncate(u.notice, width, "…"))
	case u.pattern != nil:
		choices = []string{"n earlier match · N later match · Esc back to the end", "n N Esc"}
	}
	fits := slices.DeleteFunc(slices.Clone(choices), func(text string) bool { return ansi.StringWidth(text) > width })
	return u.dim.paint(cmp.Or(append(fits, choices[len(choices)-1])...))
}
