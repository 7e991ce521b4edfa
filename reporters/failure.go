package reporters

import (
	"strconv"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// record is the structured form of a failure.
type record struct {
	Code    int    `json:"errorCode"`
	Type    string `json:"errorType"`
	Message string `json:"message"`
	Task    string `json:"task,omitempty"`
}

// Fail reports the error that ends the invocation: its message, unless the run
// has shown that, and under the agent reporter its record.
func (r *Reporter) Fail(err error) {
	failure := protocol.AsFailure(err)
	r.explain(failure)
	if r.agent {
		line := encode(record{failure.Code, failure.Type, ansi.Strip(failure.Message), failure.Task}, "")
		r.terminal.Write(terminal.Stderr, terminal.Self, "", line)
	}
}

// explain prints the invocation's failure, once.
func (r *Reporter) explain(failure *protocol.Failure) {
	if *failure == r.explained {
		return
	}
	r.explained = *failure
	// An agent has seen the task's FAILED line, and gets the message in the record.
	r.describe(failure, !r.agent || failure.Task == "")
}

func (r *Reporter) describe(failure *protocol.Failure, withMessage bool) {
	if withMessage {
		message := strings.TrimRight(failure.Message, "\n")
		if r.palette.bold.on == "" {
			message = ansi.Strip(message)
		}
		if message == "" {
			message = failure.Type
		}
		r.message(terminal.Self, protocol.ChannelError, []byte(r.markName(message)+"\n"))
	}
	var details strings.Builder
	if failure.File != "" {
		details.WriteString("    at " + location(failure) + "\n")
	}
	if failure.Hint != "" {
		details.WriteString(failure.Hint + "\n")
	}
	if r.settings.Stacktrace {
		details.WriteString(stack(failure))
	}
	r.terminal.Write(terminal.Stderr, terminal.Self, "", []byte(details.String()))
}

// markName colours the name in a message about a task or a workspace that was not found.
func (r *Reporter) markName(message string) string {
	kind, rest, _ := strings.Cut(message, " ")
	name, rest, _ := strings.Cut(rest, " ")
	if (kind != "Task" && kind != "Workspace") || !strings.HasPrefix(rest, "not found") {
		return message
	}
	return kind + " " + r.palette.yellow.paint(name) + " " + rest
}

func location(failure *protocol.Failure) string {
	place := oneLine(failure.File)
	if failure.Line > 0 {
		place += ":" + strconv.Itoa(failure.Line)
		if failure.Column > 0 {
			place += ":" + strconv.Itoa(failure.Column)
		}
	}
	return place
}

// stack returns the failure's stack, which always starts with its type and message.
func stack(failure *protocol.Failure) string {
	heading := failure.Type + ": " + failure.Message
	trace := strings.TrimRight(failure.Stack, "\n")
	switch {
	case trace == "":
		return heading + "\n"
	case strings.Contains(trace, failure.Message):
		return trace + "\n"
	}
	return heading + "\nCaused by: " + trace + "\n"
}
