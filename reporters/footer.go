package reporters

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/charmbracelet/lipgloss"
	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// footer draws a board below the output.
type footer struct {
	board *board
	*palette
}

func (f footer) view(size terminal.Size) terminal.Frame {
	b := f.board
	b.mu.Lock()
	c, began, stopping, lanes := b.round, b.began, b.stopping, b.rows()
	b.mu.Unlock()
	// Between the rounds of --watch there is nothing to show.
	if c.running == 0 && (c.pending == 0 || stopping) {
		return terminal.Frame{}
	}

	tally := f.cyan.paint(fmt.Sprintf("%d pending", c.pending)) + " | " +
		f.yellow.paint(fmt.Sprintf("%d running", c.running)) + " | " +
		f.green.paint(fmt.Sprintf("%d done", c.done)) + " " +
		f.dim.paint(fmt.Sprintf("(%d scheduled)", c.scheduled))
	if heading := f.dim.paint("Tasks       "); lipgloss.Width(heading+tally) <= size.Width {
		tally = heading + tally
	}
	// The cursor rests in the empty line, where an echoed key does no harm.
	lines := []string{"", tally, f.dim.paint("Duration    ") + duration(time.Since(began))}

	room := max(size.Height-len(lines), 1)
	if len(lanes) > room {
		lanes = slices.DeleteFunc(lanes, func(l lane) bool { return l.task == nil })
	}
	for i, lane := range lanes {
		if i == room-1 && len(lanes) > room {
			lines = append(lines, f.dim.paint(fmt.Sprintf(" > and %d more", len(lanes)-i)))
			break
		}
		lines = append(lines, f.lane(lane, size.Width))
	}
	return terminal.Frame{Lines: lines}
}

// lane words one worker's line. Where it is too wide the progress text is cut,
// then the usage goes, and the label keeps at least a third.
func (f footer) lane(l lane, width int) string {
	if l.task == nil {
		return f.dim.paint(" > IDLE")
	}
	gauge, text, usage := "", "", ""
	if l.progress != nil {
		gauge = "  " + f.gauge(*l.progress, min(width/4, 20))
		if l.progress.Text != "" {
			text = " " + oneLine(l.progress.Text)
		}
	}
	if l.usage != nil {
		usage = "  " + f.dim.paint(memory(l.usage.Memory)+", "+duration(l.usage.CPU)+" CPU")
	}
	label := l.task.Label
	if l.machine != "" {
		label += " on " + l.machine
	}
	label = ansi.Truncate(oneLine(label), max(width-3-lipgloss.Width(gauge), width/3), "…")
	line := " " + f.yellow.paint(">") + " " + f.bold.paint(label) + gauge
	if lipgloss.Width(line+usage) > width {
		usage = ""
	}
	if room := width - lipgloss.Width(line+usage); room > 2 {
		line += ansi.Truncate(text, room, "…")
	}
	return line + usage
}

// gauge draws a bar, or the bare amount if the total is unknown.
func (f footer) gauge(p protocol.Progress, width int) string {
	share := p.Done / p.Total
	if p.Total <= 0 || math.IsNaN(share) {
		return strconv.FormatFloat(p.Done, 'f', -1, 64)
	}
	share = min(max(share, 0), 1)
	filled := int(share * float64(width))
	// The epsilon keeps 29 of 100 from rounding down to 28%.
	return f.cyan.paint(strings.Repeat("█", filled)) + f.dim.paint(strings.Repeat("░", width-filled)) +
		fmt.Sprintf(" %d%%", int(share*100+1e-9))
}
