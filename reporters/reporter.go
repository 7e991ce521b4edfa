// Package reporters turns a run's events and the results of read commands into text, and asks the user's questions at
// the terminal. Its names are exported only so that cmd/nadle can import them.
//
// Invariants:
//   - All text goes through one terminal.Terminal, which keeps its order and bounds its memory.
//   - When stdout carries a document, nothing else reaches it.
//   - A failure's message is shown once, under every reporter and log level.
//   - Control characters are removed from a config's text (a label, a description, progress) before it is printed.
//   - A person sees a task's output unchanged, apart from a prefix and the workflow commands of GitHub Actions. An
//     agent gets plain lines, none of which can be mistaken for a status line.
//   - Output that waits for its task's outcome takes bounded memory.
package reporters

import (
	"fmt"
	"os"
	"sync/atomic"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/plain"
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
	Document bool
	// GitHub means GitHub Actions, and Untrusted that the project may not print its workflow commands.
	CI, GitHub, Untrusted bool
	// Watch means that the run has rounds, whose failures are shown as they happen.
	Watch                    bool
	Why, Summary, Stacktrace bool
	// Brief has the agent reporter print only the failures and the closing line.
	Brief bool
	// Confinement holds the flags that a command which we suggest must repeat, such as those of the sandbox.
	Confinement []string
	// Qualify, if set, reports whether such a command must name a task of the root with its workspace.
	Qualify func(*protocol.Task) bool
	// Broken is called once if stdout cannot be written.
	Broken func(error)
	// StopTask and RestartTask serve the full-screen view. They report whether the task could be reached.
	StopTask, RestartTask func(id string) bool
}

// format makes the text of one reporter. Each method returns whole lines.
type format interface {
	opening(run *protocol.Run) string
	// status is called for a task's start and its outcome.
	status(event *protocol.Event) string
	summary(p *profile) string
	// closing also lists the tasks that failed under --continue.
	closing(event *protocol.Event, c counts, failed []protocol.Event) string
}

// Reporter shows one invocation. The methods that print must be called one at a
// time; Prompt, Pause, Resume and Impatient may be called at any time.
type Reporter struct {
	settings Settings
	terminal *terminal.Terminal
	shared   sharedTerminal
	// colors is for dialogs, and palette for all else. Agents get an empty palette.
	colors, palette *palette

	format format
	level  protocol.Channel
	agent  bool
	footer bool
	github bool
	// style is the output style, which the agent reporter ignores.
	style     string
	continues bool
	// labeled puts the task before each line in the style "stream" too, since several services run.
	labeled bool
	// wantsUI is the option, and ui is set while the full-screen view is shown.
	wantsUI *bool
	ui      atomic.Pointer[ui]

	// held maps a task's id to the output that waits for its outcome.
	held map[string]holder
	// live holds the ids of the services that run until the run is stopped, whose output cannot wait for that.
	live map[string]bool
	// taskless filters, for an agent, each stream's output that belongs to no task.
	taskless [2]plain.Filter

	state   runState
	profile profile
	// explained holds the failures whose messages have been shown.
	explained map[protocol.Failure]bool
	// failed holds the outcomes of the tasks that failed in this round.
	failed []protocol.Event
	// examined holds what the output of these tasks says, for an agent and for GitHub.
	examined map[*protocol.Failure]*failedTask
	// root is the project's path.
	root string
	// asideUsed counts the bytes that --brief has spent on other things than failures.
	asideUsed int
	// logsUsed counts those that it has spent on logs.
	logsUsed int
	// verdicts holds the events for --why, which --brief prints at the end.
	verdicts []protocol.Event
	// whyIdle is the run's last message, which --brief prints if no task was scheduled.
	whyIdle    string
	jobSummary []summaryRow
}

// New takes over the standard streams until Close.
func New(stdin, stdout, stderr *os.File, settings Settings) *Reporter {
	r := &Reporter{
		settings:  settings,
		shared:    sharedTerminal{turn: make(chan struct{}, 1)},
		terminal:  terminal.Open(stdin, stdout, stderr, settings.Broken),
		colors:    newPalette(wantsColor(os.Getenv)),
		explained: map[protocol.Failure]bool{},
		examined:  map[*protocol.Failure]*failedTask{},
		held:      map[string]holder{},
	}
	for _, stream := range []terminal.Target{terminal.Stdout, terminal.Stderr} {
		r.taskless[stream] = plain.Filter{Wrap: true, Line: func(line []byte, _ bool) { r.showToAgent(stream, line) }}
	}
	r.Configure(protocol.Options{})
	return r
}

// Configure applies the options that concern output. It is called with
// the flags' values at first, and again once the configs are loaded.
func (r *Reporter) Configure(options protocol.Options) {
	r.level = levelOf(options.LogLevel)
	r.wantsUI = options.UI
	r.palette, r.agent, r.footer, r.github = r.colors, false, false, false
	r.style, r.continues = options.OutputStyle, options.Continue
	switch options.Reporter {
	case "", "default":
		r.format, r.github = human{r.palette, r.settings}, r.settings.GitHub
		r.footer = options.Footer && !r.settings.JSON && r.level >= protocol.ChannelLog
	case "agent":
		r.format, r.palette, r.agent = agent{r.settings}, newPalette(false), true
		r.github = r.settings.GitHub
	default:
		r.format = silent{}
	}
}

// Listen is the run's protocol.Listener.
func (r *Reporter) Listen(event protocol.Event) {
	if event.Type == protocol.EventOutput {
		r.passMasks(event.Masks)
		r.output(event.Task, event.Output)
		return
	}
	if event.Type != protocol.EventProgress && event.Type != protocol.EventHeartbeat {
		r.flushTaskless()
	}
	r.state.record(&event)
	if u := r.ui.Load(); u != nil {
		u.record(&event)
	}
	if r.settings.Summary {
		r.profile.record(&event)
	}
	if r.settings.GitHub {
		defer r.addToJobSummary(&event)
	}
	if r.settings.Brief && r.passesQuietly(&event) {
		return
	}
	switch event.Type {
	case protocol.EventRunStart:
		r.root = event.Run.Root
		if r.settings.Brief {
			r.aside(protocol.ChannelLog, r.format.opening(event.Run))
		} else if !r.settings.Bare {
			r.print(r.format.opening(event.Run))
		}
	case protocol.EventTasksScheduled:
		r.releaseAll()
		r.failed = nil
		clear(r.examined)
		r.live = keptServices(event.Scheduled)
		r.arrange(event.Scheduled)
		if r.footer {
			r.terminal.SetFooter(footer{&r.state, r.palette}.view)
		}
	case protocol.EventTaskStart, protocol.EventTaskUpToDate, protocol.EventTaskFromCache:
		if event.Type != protocol.EventTaskStart {
			r.release(&event)
		}
		r.tellWhy(&event)
		r.print(r.format.status(&event))
	case protocol.EventTaskReady:
		r.print(r.format.status(&event))
	case protocol.EventTaskFinish, protocol.EventTaskCanceled, protocol.EventTaskSkipped:
		r.release(&event)
		r.print(r.format.status(&event))
	case protocol.EventTaskFailed:
		r.reportFailure(&event)
		// Under --watch, the end of a round reports its first failure only.
		if r.settings.Watch && len(r.failed) > 0 {
			r.describe(event.Failure, true)
		} else {
			r.failed = append(r.failed, event)
		}
	case protocol.EventRunFinish, protocol.EventRunFailed:
		r.finish(&event)
	}
}

func (r *Reporter) finish(event *protocol.Event) {
	r.terminal.SetFooter(nil)
	r.closeUI()
	r.releaseAll()
	if r.settings.Brief && !r.settings.Watch {
		if r.state.totals() == (counts{}) {
			r.aside(protocol.ChannelLog, r.whyIdle)
		}
		r.tellBriefly()
	}
	r.writeJobSummary(event)
	if event.Failure != nil {
		r.explain(event.Failure)
	} else if len(r.profile.executed) > 0 {
		summary := r.format.summary(&r.profile)
		if r.settings.Brief {
			summary = briefSummary(summary)
		}
		r.print(summary)
	}
	if !r.settings.Bare {
		var listed []protocol.Event
		if r.continues && event.Failure != nil && !r.settings.Brief {
			listed = r.failed
		}
		r.print(r.format.closing(event, r.state.totals(), listed))
	}
}

// Logf prints a message of the runner's own on one of the logger's channels.
func (r *Reporter) Logf(channel protocol.Channel, format string, args ...any) {
	if r.shows(channel) {
		r.message(channel, fmt.Sprintf(format+"\n", args...))
	}
}

// print writes whole lines of our own at level log.
func (r *Reporter) print(lines string) {
	if r.shows(protocol.ChannelLog) {
		r.write(r.target(protocol.ChannelLog), "", lines)
	}
}

// write prints whole lines of our own, which may hold a label or a path.
func (r *Reporter) write(stream terminal.Target, prefix, lines string) {
	text := []byte(lines)
	if r.settings.GitHub {
		text = escapeCommands(text)
	}
	r.terminal.Write(stream, terminal.Self, prefix, text)
}

// quote prints whole lines that may start with a config's or a task's text.
func (r *Reporter) quote(stream terminal.Target, prefix, lines string) {
	if r.agent {
		var text []byte
		eachPlainLine(lines, func(line []byte) { text = append(text, r.escapeLine(stream, line)...) })
		lines = string(text)
	}
	r.write(stream, prefix, lines)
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
func (r *Reporter) Close() {
	r.closeUI()
	r.releaseAll()
	r.flushTaskless()
	r.terminal.Close()
}

// silent is the format under a plugin's reporter, which prints from the plugin's host.
type silent struct{}

func (silent) opening(*protocol.Run) string                             { return "" }
func (silent) status(*protocol.Event) string                            { return "" }
func (silent) summary(*profile) string                                  { return "" }
func (silent) closing(*protocol.Event, counts, []protocol.Event) string { return "" }
