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

// footer draws the run's state below the output.
type footer struct {
	state *runState
	*palette
}

func (f footer) view(size terminal.Size) terminal.Frame {
	s := f.state
	s.mu.Lock()
	c, began, stopping, rows := s.round, s.began, s.stopping, s.rows()
	s.mu.Unlock()
	// Between the rounds of --watch there is nothing to show.
	if c.running == 0 && (c.pending == 0 || stopping) {
		return terminal.Frame{}
	}

	totals := f.cyan.paint(fmt.Sprintf("%d pending", c.pending)) + " | " +
		f.yellow.paint(fmt.Sprintf("%d running", c.running)) + " | " +
		f.green.paint(fmt.Sprintf("%d done", c.done+c.upToDate+c.cached+c.skipped+c.unneeded))
	if c.failed > 0 {
		totals += " | " + f.red.paint(fmt.Sprintf("%d failed", c.failed))
	}
	totals += " " + f.dim.paint(fmt.Sprintf("(%d scheduled)", c.scheduled))
	if heading := f.dim.paint("Tasks       "); lipgloss.Width(heading+totals) <= size.Width {
		totals = heading + totals
	}
	// The cursor rests in the empty line, where an echoed key does no harm.
	lines := []string{"", totals, f.dim.paint("Duration    ") + duration(time.Since(began))}

	room := max(size.Height-len(lines), 1)
	if len(rows) > room {
		rows = slices.DeleteFunc(rows, func(a activity) bool { return a.task == nil })
	}
	for i, row := range rows {
		if i == room-1 && len(rows) > room {
			lines = append(lines, f.dim.paint(fmt.Sprintf(" > and %d more", len(rows)-i)))
			break
		}
		lines = append(lines, f.line(row, size.Width))
	}
	return terminal.Frame{Lines: lines}
}

// line draws one worker. To fit, it cuts the progress text, then drops the usage, and then cuts the label, which keeps
// at least a third of the width.
func (f footer) line(a activity, width int) string {
	if a.task == nil {
		return f.dim.paint(" > IDLE")
	}
	bar, text, usage := "", "", ""
	if a.progress != nil {
		bar = "  " + f.bar(*a.progress, min(width/4, 20))
		if a.progress.Text != "" {
			text = " " + oneLine(a.progress.Text)
		}
	}
	if a.usage != nil {
		usage = "  " + f.dim.paint(memory(a.usage.Memory)+", "+duration(a.usage.CPU)+" CPU")
	}
	label := a.task.Label
	if a.machine != "" {
		label += " on " + a.machine
	}
	label = ansi.Truncate(oneLine(label), max(width-3-lipgloss.Width(bar), width/3), "…")
	line := " " + f.yellow.paint(">") + " " + f.bold.paint(label) + bar
	if lipgloss.Width(line+usage) > width {
		usage = ""
	}
	if room := width - lipgloss.Width(line+usage); room > 2 {
		line += ansi.Truncate(text, room, "…")
	}
	return line + usage
}

// bar draws a bar, or the bare amount if the total is unknown.
func (f footer) bar(p protocol.Progress, width int) string {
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
