package reporters

import (
	"regexp"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/cause"
	"github.com/nadle-go/nadle/reporters/internal/plain"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// LogSelection picks lines of a log. The zero LogSelection picks all.
type LogSelection struct {
	// From and To count from 1 and are included. To is 0 for the end.
	From, To int
	Pattern  *regexp.Regexp
	// Last, if set, keeps only so many of the picked lines, at the end.
	Last int
}

// plainLines returns the lines of a log that the log level shows. Line numbers everywhere count these.
func (r *Reporter) plainLines(log []protocol.Output) (lines []string) {
	filter := plain.Filter{Wrap: true, Line: func(line []byte, _ bool) { lines = append(lines, string(line)) }}
	for _, output := range log {
		if r.shows(output.Channel) {
			filter.Add(output.Data)
		}
	}
	filter.Flush()
	return lines
}

// LogLines prints some lines of a stored log with their numbers. It fails if there are none.
func (r *Reporter) LogLines(log []protocol.Output, selection LogSelection) error {
	lines := r.plainLines(log)
	var picked []cause.Line
	for i, text := range lines {
		inRange := i+1 >= selection.From && (selection.To == 0 || i < selection.To)
		if inRange && (selection.Pattern == nil || selection.Pattern.MatchString(text)) {
			picked = append(picked, cause.Line{Number: i + 1, Text: text})
		}
	}
	if len(picked) == 0 {
		return protocol.Failf(protocol.NadleError, "No such line is in the log, which has %s.", count(len(lines), "line"))
	}
	if selection.Last > 0 {
		picked = picked[max(len(picked)-selection.Last, 0):]
	}
	left := failuresBytes
	for i, line := range picked {
		text := numbered(line)
		if r.settings.Brief {
			text = plain.Shorten(text, briefMessageBytes)
			if left -= len(text) + len("\n"); left < 0 {
				r.Document([]byte(gapMark(len(picked) - i)))
				break
			}
		}
		r.emit([]agentLine{r.taskLine(terminal.Stdout, text)})
	}
	return nil
}
