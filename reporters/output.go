package reporters

import (
	"bytes"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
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

// output passes on what a task printed, or for a nil task a config, a hook or the coordinator.
func (r *Reporter) output(task *protocol.Task, output protocol.Output) {
	if !r.shows(output.Channel) {
		return
	}
	author := ""
	if task != nil {
		author = task.ID
	}
	if output.Channel >= protocol.ChannelError {
		r.message(author, output.Channel, output.Data)
		return
	}
	r.terminal.Write(r.target(output.Channel), author, "", output.Data)
}

// message prints one of the logger's messages, decorated if a person reads it.
func (r *Reporter) message(author string, channel protocol.Channel, text []byte) {
	prefix := ""
	if r.decorated() {
		prefix, text = r.palette.prefix(channel), highlight(text, r.palette.cyan)
	}
	r.terminal.Write(r.target(channel), author, prefix, text)
}

func (r *Reporter) decorated() bool { return !r.settings.CI && !r.settings.JSON && !r.agent }

// highlight turns each `quotation` within a line into colour. Without colour the backticks stay.
func highlight(text []byte, color ink) []byte {
	if color.on == "" || bytes.IndexByte(text, '`') < 0 {
		return text
	}
	var out []byte
	for {
		before, rest, found := bytes.Cut(text, []byte("`"))
		out = append(out, before...)
		if !found {
			return out
		}
		if end := bytes.IndexAny(rest, "`\n"); end > 0 && rest[end] == '`' {
			out, text = append(out, color.paint(string(rest[:end]))...), rest[end+1:]
		} else {
			out, text = append(out, '`'), rest
		}
	}
}
