package reporters

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/plain"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// messageBytes bounds the message in a record, which with its other fields is about as long as an excerpt.
const messageBytes = 5500

// Fail reports the error that ends the invocation. It prints the message unless the run already has, and under the
// agent reporter a record for each failure.
func (r *Reporter) Fail(err error) {
	failure := protocol.AsFailure(err)
	r.flushTaskless()
	r.explain(failure)
	if !r.isOfFailedTask(failure) {
		r.emit(r.annotation(failure))
	}
	if !r.agent {
		return
	}
	for _, one := range r.failures(failure) {
		r.terminal.Write(terminal.Stderr, terminal.Self, "", r.recordOf(one))
	}
}

func (r *Reporter) isOfFailedTask(failure *protocol.Failure) bool {
	return slices.ContainsFunc(r.failed, func(event protocol.Event) bool { return event.Failure.Task == failure.Task })
}

// failures returns the tasks' failures in order, and then the final one unless it is among them.
func (r *Reporter) failures(final *protocol.Failure) (all []*protocol.Failure) {
	for _, event := range r.failed {
		all = append(all, event.Failure)
	}
	if !r.isOfFailedTask(final) {
		all = append(all, final)
	}
	return all
}

// explain prints the invocation's failures, once.
func (r *Reporter) explain(final *protocol.Failure) {
	for _, failure := range r.failures(final) {
		if !r.explained[*failure] {
			r.explained[*failure] = true
			// An agent has seen the task's FAILED line, and gets the message in the record.
			r.describe(failure, !r.agent || failure.Task == "")
		}
	}
}

func (r *Reporter) describe(failure *protocol.Failure, withMessage bool) {
	if withMessage {
		message := strings.TrimRight(failure.Message, "\n")
		if r.settings.Brief {
			message = r.messageOf(failure)
		} else if r.palette.bold.on == "" {
			message = ansi.Strip(message)
		}
		channel := protocol.ChannelError
		if failure.Type == protocol.InterruptedError {
			channel = protocol.ChannelWarn
		}
		r.message(channel, r.markName(cmp.Or(message, failure.Type))+"\n")
	}
	r.quote(terminal.Stderr, "", r.details(failure))
}

// details returns the lines that follow a failure's message.
func (r *Reporter) details(failure *protocol.Failure) string {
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
	if r.settings.Brief && details.Len() > detailsBytes {
		return string(plain.Shorten([]byte(strings.TrimSuffix(details.String(), "\n")), detailsBytes)) + "\n"
	}
	return details.String()
}

// messageOf returns a failure's message for a program.
func (r *Reporter) messageOf(failure *protocol.Failure) string {
	limit := messageBytes
	if r.settings.Brief {
		limit = briefMessageBytes
		if failure.Task == "" {
			limit *= 2
		}
	}
	return string(plain.Shorten([]byte(briefMessage(failure)), limit))
}

// Brief returns the plain message and the record of a failure that comes before there is a Reporter.
func Brief(failure *protocol.Failure) (message, record string) {
	r := &Reporter{settings: Settings{Brief: true}}
	return r.messageOf(failure), string(r.recordOf(failure))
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
