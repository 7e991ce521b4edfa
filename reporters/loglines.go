package reporters

import (
	"bytes"
	"regexp"
	"unsafe"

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
	total := 0
	for _, output := range log {
		total += bytes.Count(output.Data, []byte("\n"))
	}
	lines = make([]string, 0, total)
	var raw []byte
	filter := plain.Filter{Wrap: true, Line: func(line []byte, _ bool) {
		// A log may be 64 MiB and never changes, so a line that is plain already is not copied.
		if bytes.HasPrefix(raw, line) {
			lines = append(lines, unsafe.String(unsafe.SliceData(raw), len(line)))
		} else {
			lines = append(lines, string(line))
		}
	}}
	for _, output := range log {
		if r.shows(output.Channel) {
			for raw = range bytes.Lines(output.Data) {
				filter.Add(raw)
			}
		}
	}
	filter.Flush()
	return lines
}

// LogLines prints some lines of a stored log with their numbers. It fails if there are none.
func (r *Reporter) LogLines(log []protocol.Output, selection LogSelection) error {
	lines := r.plainLines(log)
	var picked []int32
	for i, text := range lines {
		inRange := i+1 >= selection.From && (selection.To == 0 || i < selection.To)
		if inRange && (selection.Pattern == nil || selection.Pattern.MatchString(text)) {
			picked = append(picked, int32(i))
		}
	}
	if len(picked) == 0 {
		return protocol.Failf(protocol.NadleError, "No such line is in the log, which has %s.", count(len(lines), "line"))
	}
	fromEnd := selection.Last > 0
	if fromEnd {
		picked = picked[max(len(picked)-selection.Last, 0):]
	}
	text := func(i int32) []byte {
		line := numbered(cause.Line{Number: int(i) + 1, Text: lines[i]})
		if r.settings.Brief {
			return plain.Shorten(line, briefMessageBytes)
		}
		return line
	}
	omitted := 0
	if r.settings.Brief {
		picked, omitted = r.fitLog(picked, fromEnd, text)
	}
	if omitted > 0 && fromEnd {
		r.Document([]byte(gapMark(omitted)))
	}
	for _, i := range picked {
		r.emit([]agentLine{r.taskLine(terminal.Stdout, text(i))})
	}
	if omitted > 0 && !fromEnd {
		r.Document([]byte(gapMark(omitted)))
	}
	return nil
}

// fitLog returns the first or the last lines for which --brief has room, and the number of the others.
func (r *Reporter) fitLog(lines []int32, fromEnd bool, text func(int32) []byte) (fitting []int32, omitted int) {
	for n := range lines {
		next := n
		fitting = lines[:n]
		if fromEnd {
			next, fitting = len(lines)-1-n, lines[len(lines)-n:]
		}
		if r.logsUsed += len(text(lines[next])) + len("\n"); r.logsUsed > failuresBytes {
			return fitting, len(lines) - n
		}
	}
	return lines, 0
}

// OmitLogs reports whether --brief has no room for the logs of more tasks, and if so says how many those are.
func (r *Reporter) OmitLogs(tasks int) bool {
	full := r.settings.Brief && r.logsUsed > failuresBytes
	if full {
		r.Document([]byte("[... the logs of " + count(tasks, "task") + " omitted: name one ...]\n"))
	}
	return full
}
