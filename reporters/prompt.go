package reporters

import (
	"context"
	"errors"
	"io"
	"strings"
	"unicode"

	"github.com/charmbracelet/lipgloss"
	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// answerRoom is the width that an answer needs beside its question.
const answerRoom = 16

// Prompt is the run's protocol.Prompter. Other tasks' output goes on above the question.
func (r *Reporter) Prompt(ctx context.Context, task *protocol.Task, text string) (string, error) {
	refuse := func(cause string) (string, error) {
		return "", protocol.Failf(protocol.TaskExecutionError, "Cannot prompt for %q: %s.", text, cause)
	}
	if !r.terminal.Interactive() {
		return refuse("there is no terminal to answer at (standard input is not a terminal)")
	}
	q := &question{terminal: r.terminal, lead: r.colors.cyan.paint("?") + " "}
	if task != nil {
		q.lead += r.colors.label(task.Label) + ": "
	}
	for line := range strings.Lines(strings.TrimRight(text, " \r\n")) {
		line = oneLine(strings.TrimRight(line, "\r\n"))
		if r.agent && strings.HasSuffix(q.lead, "\n") {
			q.lead += string(r.escapeLine(terminal.Stderr, []byte(line)))
		} else {
			q.lead += line + "\n"
		}
	}
	q.lead = strings.TrimRight(q.lead, " \n") + " "

	err := r.terminal.Show(ctx, q)
	if q.asked {
		q.keep(q.lead + string(q.answer))
	}
	switch {
	case q.declined || errors.Is(err, io.EOF):
		return refuse("the terminal's input ended before an answer")
	case err != nil:
		return "", err
	}
	return string(q.answer), nil
}

// question is the dialog of one prompt.
type question struct {
	terminal        *terminal.Terminal
	lead            string
	answer          field
	asked, declined bool
}

// Begin prints a long question in full, above the line that takes the answer.
func (q *question) Begin() {
	q.asked = true
	if strings.Contains(q.lead, "\n") || lipgloss.Width(q.lead)+answerRoom > q.terminal.Columns(terminal.Screen) {
		q.keep(q.lead)
		q.lead = "> "
	}
}

func (q *question) keep(line string) {
	q.terminal.Write(terminal.Screen, terminal.Self, "", []byte(line+"\n"))
}

func (q *question) View(size terminal.Size) terminal.Frame {
	line := keepEnd(q.lead+string(q.answer), size.Width)
	return terminal.Frame{Lines: []string{line}, Cursor: lipgloss.Width(line)}
}

func (q *question) Press(key terminal.Key) bool {
	q.declined = key == terminal.KeyEnd && len(q.answer) == 0
	q.answer.edit(key)
	return q.declined || key == terminal.KeyEnter
}

// keepEnd cuts a line at its start, so that what is being typed stays in sight.
func keepEnd(line string, width int) string {
	if excess := lipgloss.Width(line) - width; excess > 0 {
		// One cell is for the mark, and one in case the cut splits a wide character.
		return ansi.TruncateLeft(line, excess+2, "…")
	}
	return line
}

// field is a line of text that is edited at its end.
type field []rune

func (f *field) edit(key terminal.Key) {
	switch key {
	case terminal.KeyBackspace:
		*f = (*f)[:max(len(*f)-1, 0)]
	case terminal.KeyEraseLine:
		*f = nil
	case terminal.KeyEraseWord:
		text := strings.TrimRightFunc(string(*f), unicode.IsSpace)
		*f = field(strings.TrimRightFunc(text, func(r rune) bool { return !unicode.IsSpace(r) }))
	default:
		if !isControl(rune(key)) {
			*f = append(*f, rune(key))
		}
	}
}
