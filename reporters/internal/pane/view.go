package pane

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/charmbracelet/x/ansi"
)

// Latest is the position that follows the output.
const Latest = -1

var colorCode = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\x1b\[[0-9;:]*m`) })

// wrap breaks a line into rows, each of which starts with the colours that hold there.
func wrap(line string, width int) []string {
	if len(line) <= width {
		return []string{line}
	}
	rows, colors := strings.Split(ansi.Hardwrap(line, width, true), "\n"), []string(nil)
	for i, row := range rows {
		const kept = 8
		rows[i] = strings.Join(colors, "") + row
		colors = append(colors, colorCode().FindAllString(row, -1)...)
		colors = colors[max(len(colors)-kept, 0):]
	}
	return rows
}

// Bounds returns the number of the oldest line, and one more than that of the latest. A line keeps its number.
func (p *Pane) Bounds() (first, end int) {
	return p.dropped, p.dropped + len(p.history) + len(p.screen())
}

// Line returns a line within the bounds.
func (p *Pane) Line(number int) string {
	if at := number - p.dropped; at < len(p.history) {
		return p.history[at]
	}
	return p.screen()[number-p.dropped-len(p.history)]
}

// Scroll moves a position by about a number of rows, upward if that is negative. A position is the number of the last
// line that is shown, or Latest.
func (p *Pane) Scroll(position, rows int) int {
	first, end := p.Bounds()
	if position == Latest || position >= end {
		position = end - 1
	}
	position = max(position, first)
	for left := -rows; left > 0 && position > first && position < end; position-- {
		left -= len(wrap(p.Line(position), p.width))
	}
	for left := rows; left > 0 && position < end-1; position++ {
		left -= len(wrap(p.Line(position+1), p.width))
	}
	// The first page is always full.
	filled := first
	for left := p.height; filled < end; filled++ {
		if left -= len(wrap(p.Line(filled), p.width)); left < 0 {
			break
		}
	}
	if position = max(position, filled-1); position >= end-1 {
		return Latest
	}
	return position
}

// Find returns the number of the nearest line that matches, starting at a line and going by step, which is 1 or -1.
func (p *Pane) Find(pattern *regexp.Regexp, from, step int) (number int, found bool) {
	first, end := p.Bounds()
	for number = from; number >= first && number < end; number += step {
		if pattern.MatchString(ansi.Strip(p.Line(number))) {
			return number, true
		}
	}
	return 0, false
}

// View returns the rows that are shown at a position. The function mark may change each line first.
func (p *Pane) View(position int, mark func(number int, line string) string) (rows []string) {
	first, end := p.Bounds()
	last := end - 1
	if position = p.Scroll(position, 0); position != Latest {
		last = position
	}
	for number := last; number >= first && len(rows) < p.height; number-- {
		rows = slices.Concat(wrap(mark(number, p.Line(number)), p.width), rows)
	}
	return rows[max(len(rows)-p.height, 0):]
}

// Cursor returns the cursor's column, and how many rows it is above the last one of the view at Latest.
func (p *Pane) Cursor() (column, above int, shown bool) {
	shown = p.emulator == nil || !p.emulator.CursorHidden()
	if p.emulating {
		at := p.emulator.CursorPosition()
		return at.X, len(p.screen()) - 1 - at.Y, shown
	}
	if len(p.open) == 0 {
		return 0, -1, shown
	}
	rows := wrap(string(p.open), p.width)
	return ansi.StringWidth(rows[len(rows)-1]), 0, shown
}
