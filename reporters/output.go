package reporters

import (
	"bytes"
	"regexp"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// The output styles.
const (
	styleStream   = "stream"
	stylePrefixed = "prefixed"
	styleGrouped  = "grouped"
)

// levelOf returns the most verbose of the logger's channels that a log level shows.
func levelOf(logLevel string) protocol.Channel {
	switch logLevel {
	case "error":
		return protocol.ChannelError
	case "info":
		return protocol.ChannelInfo
	case "debug":
		return protocol.ChannelDebug
	}
	return protocol.ChannelLog
}

func (r *Reporter) shows(channel protocol.Channel) bool {
	if channel == protocol.ChannelCommand {
		channel = protocol.ChannelLog
	}
	return channel <= r.level
}

func (r *Reporter) target(channel protocol.Channel) terminal.Target {
	if channel.OnStderr() || r.settings.Document {
		return terminal.Stderr
	}
	return terminal.Stdout
}

// output shows or holds what a task printed. The task is nil for a config, a hook or the coordinator.
func (r *Reporter) output(task *protocol.Task, output protocol.Output) {
	// No log level hides a command's output from its pane, since it may be a question.
	u := r.ui.Load()
	inPane := u != nil && task != nil && output.Channel == protocol.ChannelCommand
	if r.shared.show(task, output) || !inPane && !r.shows(output.Channel) {
		return
	}
	if u != nil && u.output(task, output) {
		return
	}
	switch {
	case task != nil && (r.agent || r.style == styleGrouped):
		r.hold(task, output)
	case r.settings.Brief:
		if output.Channel == protocol.ChannelError || output.Channel == protocol.ChannelWarn {
			r.aside(output.Channel, string(output.Data))
		} else if output.Channel == protocol.ChannelLog && r.root != "" {
			r.whyIdle = string(output.Data)
		}
	case r.agent:
		r.taskless[r.target(output.Channel)].Add(output.Data)
	default:
		r.show(task, output)
	}
}

// show prints output for a person.
func (r *Reporter) show(task *protocol.Task, output protocol.Output) {
	stream, author, prefix, text := r.target(output.Channel), "", "", output.Data
	if output.Channel >= protocol.ChannelError && r.decorated() {
		prefix, text = r.palette.prefix(output.Channel), highlight(text, r.palette.cyan)
	}
	if task != nil {
		author = task.ID
		if r.style == stylePrefixed || r.labeled || r.style == styleGrouped && r.live[task.ID] {
			label := r.palette.cyan.paint(oneLine(task.Label)+":") + " "
			if r.settings.GitHub {
				label = string(escapeCommands([]byte(label)))
			}
			prefix, text = label+prefix, prefixLines(text, label)
		}
	}
	if r.github && task != nil && r.style == styleGrouped {
		// GitHub reads stdout and stderr separately, so a line of stderr could land outside its group.
		stream, text = r.target(protocol.ChannelLog), escapeCommands(text)
	}
	r.terminal.Write(stream, author, prefix, r.escapeUntrusted(text))
}

// prefixLines puts a prefix before each line but the first, and before each redrawing of one.
func prefixLines(text []byte, prefix string) []byte {
	out := make([]byte, 0, len(text)+len(prefix)*bytes.Count(text, []byte{'\n'}))
	for line := range bytes.Lines(text) {
		if len(out) > 0 {
			out = append(out, prefix...)
		}
		for {
			end := bytes.IndexByte(line, '\r') + 1
			if end == 0 || end == len(line) || line[end] == '\n' {
				break
			}
			out, line = append(append(out, line[:end]...), prefix...), line[end:]
		}
		out = append(out, line...)
	}
	return out
}

// LogHeading names the task whose log follows, as tail(1) names a file.
func (r *Reporter) LogHeading(task *protocol.Task) {
	r.flushTaskless()
	heading := "==> " + oneLine(task.Label) + " <==\n"
	r.logsUsed += len(heading)
	r.write(terminal.Stdout, "", heading)
}

// Log prints a stored log on stdout, with both streams, as far as the log level shows it.
func (r *Reporter) Log(log []protocol.Output) {
	for _, output := range log {
		switch {
		case !r.shows(output.Channel):
		case r.agent:
			r.taskless[terminal.Stdout].Add(output.Data)
		default:
			r.Document(r.escapeUntrusted(output.Data))
		}
	}
}

// message prints a message of our own, decorated if a person reads it.
func (r *Reporter) message(channel protocol.Channel, text string) {
	prefix := ""
	if r.decorated() {
		prefix, text = r.palette.prefix(channel), string(highlight([]byte(text), r.palette.cyan))
	}
	r.quote(r.target(channel), prefix, text)
}

func (r *Reporter) decorated() bool { return !r.settings.CI && !r.settings.JSON && !r.agent }

var quotation = regexp.MustCompile("`[^`\n]+`")

// highlight turns each `quotation` within a line into colour. Without colour the backticks stay.
func highlight(text []byte, color codes) []byte {
	if color.on == "" || bytes.IndexByte(text, '`') < 0 {
		return text
	}
	return quotation.ReplaceAllFunc(text, func(quoted []byte) []byte {
		return []byte(color.paint(string(quoted[1 : len(quoted)-1])))
	})
}
