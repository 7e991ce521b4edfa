// Package reporters turns a run's events and the results of read commands into
// text, and asks the user's questions at the terminal.
//
// Invariants:
//   - All text goes through one terminal.Terminal, which keeps its order and
//     bounds its memory.
//   - When stdout carries a document, nothing else reaches it.
//   - A failure's message is shown once, under every reporter and log level.
//   - Text from a config (a label, a description, progress) is cleaned of control
//     characters before it joins a line of ours. A task's output is never changed.
package reporters

import (
	"fmt"
	"os"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// Settings are the choices that are known before any config is loaded.
type Settings struct {
	Version string
	// JSON has the read commands print JSON, and drops the prefixes of messages.
	JSON bool
	// Bare drops the banner, the corrections and the closing lines.
	Bare bool
	// Document reserves stdout for a command's result. Other output goes to stderr.
	Document                 bool
	CI                       bool
	Why, Summary, Stacktrace bool
	// Broken is called once if stdout cannot be written.
	Broken func(error)
}

// format words the lines of one reporter. Each method returns whole lines.
type format interface {
	opening(run *protocol.Run) string
	// status is asked about a task's start and its outcome.
	status(event *protocol.Event) string
	summary(p *profile) string
	closing(event *protocol.Event, c counts) string
}

// Reporter shows one invocation. The methods that print must be called one at a
// time; Prompt, Pause, Resume and Impatient may be called at any time.
type Reporter struct {
	settings Settings
	terminal *terminal.Terminal
	// colors is for dialogs, and palette for all else. Agents get an empty palette.
	colors, palette *palette

	format format
	level  protocol.Channel
	agent  bool
	footer bool

	board   board
	profile profile
	// explained is the failure whose message has been shown.
	explained protocol.Failure
	// firstFailure is that of the first task to fail in this round.
	firstFailure *protocol.Failure
}

// New takes over the standard streams until Close.
func New(stdin, stdout, stderr *os.File, settings Settings) *Reporter {
	r := &Reporter{
		settings: settings,
		terminal: terminal.Open(stdin, stdout, stderr, settings.Broken),
		colors:   newPalette(wantsColor(os.Getenv)),
	}
	r.Configure(protocol.Options{})
	return r
}

// Configure applies the options Reporter, LogLevel and Footer. It is called with
// the flags' values at first, and again when the configs have had their say.
func (r *Reporter) Configure(options protocol.Options) {
	r.level = levelOf(options.LogLevel)
	r.palette, r.agent, r.footer = r.colors, false, false
	switch options.Reporter {
	case "", "default":
		r.format = human{r.palette, r.settings}
		r.footer = options.Footer && !r.settings.JSON && r.level >= protocol.ChannelLog
	case "agent":
		r.format, r.palette, r.agent = agent{}, newPalette(false), true
	default:
		r.format = silent{}
	}
}

// Listen is the run's protocol.Listener.
func (r *Reporter) Listen(event protocol.Event) {
	if event.Type == protocol.EventOutput {
		r.output(event.Task, event.Output)
		return
	}
	r.board.record(&event)
	if r.settings.Summary {
		r.profile.record(&event)
	}
	switch event.Type {
	case protocol.EventRunStart:
		if !r.settings.Bare {
			r.print(r.format.opening(event.Run))
		}
	case protocol.EventTasksScheduled:
		r.firstFailure = nil
		if r.footer {
			r.terminal.SetFooter(footer{&r.board, r.palette}.view)
		}
	case protocol.EventTaskStart, protocol.EventTaskUpToDate, protocol.EventTaskFromCache:
		if r.settings.Why {
			r.print(why(r.palette, event.Task, event.Verdict))
		}
		r.print(r.format.status(&event))
	case protocol.EventTaskFinish, protocol.EventTaskCanceled:
		r.print(r.format.status(&event))
	case protocol.EventTaskFailed:
		r.print(r.format.status(&event))
		// The first failure becomes the run's. A later one would go untold.
		if r.firstFailure == nil {
			r.firstFailure = event.Failure
		} else {
			r.describe(event.Failure, true)
		}
	case protocol.EventRunFinish, protocol.EventRunFailed:
		r.finish(&event)
	default:
	}
}

func (r *Reporter) finish(event *protocol.Event) {
	r.terminal.SetFooter(nil)
	if event.Failure != nil {
		if first := r.firstFailure; first != nil && first.Task != event.Failure.Task {
			r.describe(first, true)
		}
		r.explain(event.Failure)
	} else if len(r.profile.executed) > 0 {
		r.print(r.format.summary(&r.profile))
	}
	if !r.settings.Bare {
		r.print(r.format.closing(event, r.board.snapshot()))
	}
}

// Logf prints a message of the runner's own on one of the logger's channels.
func (r *Reporter) Logf(channel protocol.Channel, format string, args ...any) {
	if r.shows(channel) {
		r.message(terminal.Self, channel, fmt.Appendf(nil, format+"\n", args...))
	}
}

// print writes whole lines of our own at level log.
func (r *Reporter) print(lines string) {
	if r.shows(protocol.ChannelLog) {
		r.terminal.Write(r.target(protocol.ChannelLog), terminal.Self, "", []byte(lines))
	}
}

// IsTerminal reports whether stdout is a terminal.
func (r *Reporter) IsTerminal() bool { return r.terminal.IsTerminal() }

// Interactive reports whether stdin is a terminal.
func (r *Reporter) Interactive() bool { return r.terminal.Interactive() }

// Columns returns the width of stdout's terminal, or 80.
func (r *Reporter) Columns() int { return r.terminal.Columns(terminal.Stdout) }

// Impatient bounds all further waiting for a slow reader, so that a signal can end the run.
func (r *Reporter) Impatient() { r.terminal.Impatient() }

// Pause leaves the terminal as it was found, until Resume.
func (r *Reporter) Pause() { r.terminal.Pause() }

// Resume takes the terminal again.
func (r *Reporter) Resume() { r.terminal.Resume() }

// Close delivers all output and leaves the terminal as it was found.
func (r *Reporter) Close() { r.terminal.Close() }

// silent stands in for a plugin's reporter, which prints from the plugin's host.
type silent struct{}

func (silent) opening(*protocol.Run) string           { return "" }
func (silent) status(*protocol.Event) string          { return "" }
func (silent) summary(*profile) string                { return "" }
func (silent) closing(*protocol.Event, counts) string { return "" }
