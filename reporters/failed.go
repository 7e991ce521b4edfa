package reporters

import (
	"bytes"
	"fmt"
	"path/filepath"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/cause"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// failedTask is a task's failure with what its output says about it.
type failedTask struct {
	outcome protocol.Event
	// held is the start and the end of the output, which only an agent is shown.
	held     *excerpt
	findings *cause.Findings
	// fromLog means that the findings come from the whole output, so that their line numbers are true.
	fromLog bool
	// same holds the labels of the other tasks that failed for the same cause, under --brief.
	same []string
}

// record is the line of JSON that an agent gets for a failure.
type record struct {
	Code        int                `json:"errorCode"`
	Type        string             `json:"errorType"`
	Message     string             `json:"message"`
	Task        string             `json:"task,omitempty"`
	ExitCode    int                `json:"exitCode,omitempty"`
	WorkingDir  string             `json:"workingDir,omitempty"`
	Log         string             `json:"log,omitempty"`
	Diagnostics []cause.Diagnostic `json:"diagnostics,omitzero"`
	SameCause   int                `json:"sameCause,omitempty"`
}

// examine reads a failed task's output. For an agent it takes over the output that was held.
func (r *Reporter) examine(outcome *protocol.Event) *failedTask {
	f := &failedTask{outcome: *outcome, held: newExcerpt()}
	if held, ok := r.held[outcome.Task.ID].(agentHolder); ok {
		f.held = held.excerpt
		delete(r.held, outcome.Task.ID)
	}
	f.held.end()
	var lines []string
	if outcome.ReadLog != nil {
		lines = r.plainLines(outcome.ReadLog())
	}
	if f.fromLog = len(lines) > 0; !f.fromLog {
		for _, line := range f.held.lines() {
			lines = append(lines, string(line.text))
		}
	}
	f.findings = cause.Find(lines, r.root, outcome.WorkingDir)
	r.examined[outcome.Failure] = f
	return f
}

// excerptOf returns what an agent is shown of a failed task's output, within limit.
func (r *Reporter) excerptOf(f *failedTask, limit int) (lines []agentLine) {
	if !f.fromLog || !f.findings.HasCause() || f.held.isShort(limit) {
		return r.bothEnds(f.held, &f.outcome, limit)
	}
	pointer := logPointer(&f.outcome, f.findings.Total)
	if limit -= len(pointer); f.held.isWhole(limit) {
		return r.bothEnds(f.held, &f.outcome, limit+len(pointer)+len(gapMark(f.findings.Total)))
	}
	size := func(line cause.Line) int { return len(numbered(line)) + len("\n") }
	last := 0
	omit := func(upTo int) {
		if upTo > last {
			lines = append(lines, r.ownLine(gapMark(upTo-last)))
		}
	}
	for _, line := range f.findings.Excerpt(limit, len(gapMark(f.findings.Total)), size) {
		omit(line.Number - 1)
		lines, last = append(lines, r.taskLine(r.target(protocol.ChannelLog), numbered(line))), line.Number
	}
	omit(f.findings.Total)
	return append(lines, r.ownLine(pointer))
}

func numbered(line cause.Line) []byte {
	return bytes.TrimRight(fmt.Appendf(nil, "%d: %s", line.Number, line.Text), " ")
}

// diagnostics returns the places that the output names, or else the one where the task's error was thrown.
func (r *Reporter) diagnostics(f *failedTask) []cause.Diagnostic {
	failure := f.outcome.Failure
	file, err := filepath.Rel(r.root, failure.File)
	if len(f.findings.Diagnostics) > 0 || err != nil || !filepath.IsLocal(file) || failure.Line == 0 {
		return append([]cause.Diagnostic{}, f.findings.Diagnostics...)
	}
	return []cause.Diagnostic{cause.NewDiagnostic(file, failure.Line, failure.Column, r.messageOf(failure))}
}

// recordOf returns a failure's line of JSON.
func (r *Reporter) recordOf(failure *protocol.Failure) []byte {
	line := record{Code: failure.Code, Type: failure.Type, Message: r.messageOf(failure), Task: failure.Task}
	if f := r.examined[failure]; f != nil && (r.settings.Brief || !f.isToldInFull()) {
		line.ExitCode, line.Log, line.SameCause = failure.ExitCode, f.outcome.Log, len(f.same)
		line.WorkingDir, _ = filepath.Rel(r.root, f.outcome.WorkingDir)
		line.Diagnostics = r.diagnostics(f)
	}
	return r.escapeUntrusted(encode(line, ""))
}

// isToldInFull reports whether a function threw and all of its output was shown. Its record is then as Nadle's.
func (f *failedTask) isToldInFull() bool {
	return f.outcome.Task.Body == protocol.BodyScript && f.outcome.Failure.ExitCode == 0 &&
		f.held.isShort(excerptBytes) && len(f.findings.Diagnostics) == 0
}

// reportFailure prints a failed task's output and status. Under --brief that waits for the end of the run.
func (r *Reporter) reportFailure(outcome *protocol.Event) {
	if !r.agent && !r.settings.GitHub {
		r.release(outcome)
		r.print(r.format.status(outcome))
		return
	}
	f := r.examine(outcome)
	if r.settings.Brief && !r.settings.Watch {
		return
	}
	r.release(outcome)
	if r.agent {
		r.emit(r.excerptOf(f, excerptBytes))
	}
	r.print(r.format.status(outcome))
	r.emit(r.annotationsOf(f))
}

// agentLine is text that is ready to print, so that its size is known. It holds whole lines.
type agentLine struct {
	stream terminal.Target
	author string
	text   []byte
}

// taskLine is one plain line of a task or a config.
func (r *Reporter) taskLine(stream terminal.Target, line []byte) agentLine {
	return agentLine{stream, "", r.escapeUntrusted(r.escapeLine(stream, line))}
}

// ownLine is whole lines of our own, which no log level hides.
func (r *Reporter) ownLine(text string) agentLine {
	return agentLine{r.target(protocol.ChannelLog), terminal.Self, r.escapeUntrusted([]byte(text))}
}

func (r *Reporter) emit(lines []agentLine) {
	for _, line := range lines {
		r.terminal.Write(line.stream, line.author, "", line.text)
	}
}
