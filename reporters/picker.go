package reporters

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/charmbracelet/lipgloss"
	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// pickerRows is the number of tasks that the picker offers at once.
const pickerRows = 5

// Pick lets the user choose among tasks at the terminal. It returns their ids in
// the order of choice, and none if the user left the picker.
func (r *Reporter) Pick(ctx context.Context, tasks []protocol.TaskSummary) ([]string, error) {
	p := &picker{palette: r.colors, tasks: tasks}
	err := r.terminal.Show(ctx, p)
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	ids := make([]string, len(p.selected))
	for i, task := range p.selected {
		ids[i] = tasks[task].ID
	}
	return ids, nil
}

// picker is the dialog of Pick. The fields rows and selected hold indexes into tasks.
type picker struct {
	*palette
	tasks          []protocol.TaskSummary
	rows, selected []int
	cursor         int
	search         field
	// command is what was typed at the ":" prompt, the colon included. It is empty outside it.
	command field
}

func (p *picker) Begin() { p.filter() }

func (p *picker) Press(key terminal.Key) bool {
	if len(p.command) > 0 {
		return p.pressInCommand(key)
	}
	switch key {
	case terminal.KeyEnter:
		if len(p.selected) == 0 {
			p.toggle()
		}
		return len(p.selected) > 0
	case terminal.KeyEscape, terminal.KeyEnd:
		p.selected = nil
		return true
	case terminal.KeyUp:
		p.move(-1)
	case terminal.KeyDown:
		p.move(1)
	case ' ':
		p.toggle()
	case ':':
		p.command = field{':'}
	default:
		p.search.edit(key)
		p.filter()
	}
	return false
}

func (p *picker) pressInCommand(key terminal.Key) bool {
	switch key {
	case terminal.KeyEscape:
		p.command = nil
	case terminal.KeyEnter:
		command := string(p.command)
		p.command = nil
		if command == ":q" {
			p.selected = nil
			return true
		}
		if command == ":l" {
			p.search = nil
			p.filter()
		}
	default:
		p.command.edit(key)
		// Labels hold colons too, so text that is no command goes to the search.
		if text := string(p.command); len(text) > 1 && text != ":q" && text != ":l" {
			p.search, p.command = append(p.search, p.command[:len(p.command)-1]...), nil
			p.filter()
			return p.Press(key)
		}
	}
	return false
}

func (p *picker) move(step int) {
	if n := len(p.rows); n > 0 {
		p.cursor = (p.cursor + step + n) % n
	}
}

func (p *picker) toggle() {
	if len(p.rows) == 0 {
		return
	}
	if i := slices.Index(p.selected, p.rows[p.cursor]); i >= 0 {
		p.selected = slices.Delete(p.selected, i, i+1)
	} else {
		p.selected = append(p.selected, p.rows[p.cursor])
	}
}

// filter fills the rows with the best matches. Equal ones keep the order of registration.
func (p *picker) filter() {
	p.rows, p.cursor = nil, 0
	costs := make([]int, len(p.tasks))
	search := strings.ToLower(string(p.search))
	for i, task := range p.tasks {
		if cost, ok := match(strings.ToLower(task.Label), search); ok {
			p.rows, costs[i] = append(p.rows, i), cost
		}
	}
	slices.SortStableFunc(p.rows, func(a, b int) int { return cmp.Compare(costs[a], costs[b]) })
	p.rows = p.rows[:min(len(p.rows), pickerRows)]
}

// match reports whether search is a subsequence of label, and at what cost. The
// fewest breaks win, then a match at the start of a word, then the shortest label.
func match(label, search string) (cost int, ok bool) {
	if search == "" {
		return 0, true
	}
	const breakCost, insideCost = 1 << 20, 1 << 16
	if at := strings.Index(label, search); at >= 0 {
		if at > 0 && !strings.ContainsRune(":-", rune(label[at-1])) {
			cost = insideCost
		}
		return cost + len(label), true
	}
	rest := label
	for _, r := range search {
		before, after, found := strings.Cut(rest, string(r))
		if !found {
			return 0, false
		}
		if before != "" {
			cost += breakCost
		}
		rest = after
	}
	return cost + len(label), true
}

func (p *picker) View(size terminal.Size) terminal.Frame {
	const frameWidth, otherLines = 4, 5
	width := max(size.Width-frameWidth, 1)

	title := "Select tasks to run (type to search): "
	if len(title)+len(p.search) > width {
		title = "Search: "
	}
	lines := []string{keepEnd(p.bold.paint(title)+string(p.search), width)}

	// On a short terminal the rows scroll with the cursor.
	room := max(size.Height-otherLines, 1)
	first := max(p.cursor-room+1, 0)
	for i := first; i < min(first+room, len(p.rows)); i++ {
		lines = append(lines, p.row(i))
	}
	if len(p.rows) == 0 {
		lines = append(lines, p.dim.paint("No matched tasks"))
	}

	labels := make([]string, len(p.selected))
	for i, task := range p.selected {
		labels[i] = oneLine(p.tasks[task].Label)
	}
	lines = append(lines, "Selected tasks: "+p.green.paint(strings.Join(labels, ", ")), p.legend(width))

	for i, line := range lines {
		lines[i] = pad(ansi.Truncate(line, width, "…"), width)
	}
	box := p.renderer.NewStyle().Border(lipgloss.RoundedBorder()).BorderForeground(cyan).Padding(0, 1)
	return terminal.Frame{Lines: strings.Split(box.Render(strings.Join(lines, "\n")), "\n"), Cursor: -1}
}

func (p *picker) row(i int) string {
	task := p.tasks[p.rows[i]]
	pointer, box, label := " ", "[ ]", oneLine(task.Label)
	if i == p.cursor {
		pointer, label = p.cyan.paint(">"), p.bold.paint(label)
	}
	if slices.Contains(p.selected, p.rows[i]) {
		box = p.green.paint("[x]")
	}
	return pointer + " " + box + " " + label + " " + p.dim.paint(oneLine(task.Description))
}

func (p *picker) legend(width int) string {
	if len(p.command) > 0 {
		return string(p.command) + p.dim.paint("  q quit · l clear search · Esc back")
	}
	legend := "↑↓ move · Space select · Enter run · :l clear · :q or Esc quit"
	if lipgloss.Width(legend) > width {
		legend = "↑↓ · Space · Enter · Esc"
	}
	return p.dim.paint(legend)
}
