package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters"
	"github.com/nadle-go/nadle/worker/process"
)

// command is one thing that nadle can be asked to do.
type command struct {
	name    string
	applies bool
	// document means that the command's stdout is for a program to parse.
	document bool
	run      func(*invocation, context.Context) error
}

// choose returns the first command that applies.
func choose(c *commandLine) command {
	for _, command := range []command{
		{"list", c.List, c.JSON, (*invocation).list},
		{"list-workspaces", c.ListWorkspaces, c.JSON, (*invocation).listWorkspaces},
		{"clean-cache", c.CleanCache, false, (*invocation).cleanCache},
		{"cache-stats", c.CacheStats, c.JSON, (*invocation).cacheStats},
		{"graph", c.given["graph"], c.JSON, (*invocation).graph},
		{"explain", c.given["explain"], c.JSON, (*invocation).explain},
		{"logs", c.Logs != "", true, (*invocation).logs},
		{"dry-run", c.DryRun, c.JSON, (*invocation).dryRun},
		{"show-config", c.ShowConfig, true, (*invocation).showConfig},
		{"doctor", c.Doctor, false, (*invocation).doctor},
		{"capabilities", c.Capabilities, true, (*invocation).capabilities},
		{"join", c.Join != "", false, (*invocation).join},
		{"verify", c.Verify, c.JSON, (*invocation).verify},
		{"watch", c.Watch, false, (*invocation).watch},
	} {
		if command.applies {
			return command
		}
	}
	return command{"execute", true, false, (*invocation).execute}
}

// invocation is one command on one project.
type invocation struct {
	line       *commandLine
	reporter   *reporters.Reporter
	recordings []recording
	session    *coordinator.Session
	// open holds the session while a signal may suspend it.
	open atomic.Pointer[coordinator.Session]

	// ctx ends on a signal and when stdout breaks. A second signal closes hurry.
	ctx    context.Context
	cancel context.CancelCauseFunc
	hurry  chan struct{}
}

// newInvocation takes over the standard streams and the signals.
func newInvocation(line *commandLine, document bool, recordings ...recording) *invocation {
	inv := &invocation{line: line, recordings: recordings, hurry: make(chan struct{})}
	inv.ctx, inv.cancel = context.WithCancelCause(context.Background())
	// An MCP client is not GitHub, and must not be handed the secrets to mask.
	github := os.Getenv("GITHUB_ACTIONS") == "true" && line.purpose == ""
	inv.reporter = reporters.New(os.Stdin, os.Stdout, os.Stderr, reporters.Settings{
		Version:     version,
		JSON:        line.JSON,
		Bare:        line.JSON || line.ShowConfig || line.Capabilities || line.Logs != "" || line.Join != "",
		Document:    document || isStdout(line.Events) || isStdout(line.Trace),
		CI:          coordinator.InCI(),
		GitHub:      github,
		Untrusted:   line.Sandbox,
		Watch:       line.Watch,
		Why:         line.Why,
		Summary:     line.Summary,
		Stacktrace:  line.Stacktrace,
		Confinement: line.repeated(),
		Brief:       line.Brief,
		Qualify:     func(task *protocol.Task) bool { return inv.session.IsShadowed(task) },
		Broken:      func(err error) { inv.cancel(stdoutFailure(err)) },
		StopTask:    inv.control((*coordinator.Session).StopTask),
		RestartTask: inv.control((*coordinator.Session).RestartTask),
	})
	inv.reporter.Configure(protocol.Options{Reporter: line.Reporter, LogLevel: line.LogLevel})
	inv.handleSignals()
	return inv
}

// control returns a function that acts on a task of the open session.
func (inv *invocation) control(act func(*coordinator.Session, string) bool) func(id string) bool {
	return func(id string) bool {
		session := inv.open.Load()
		return session != nil && act(session, id)
	}
}

// invoke runs the command that a command line asks for, and reports its error.
func invoke(line *commandLine) error {
	recordings, err := startRecordings(line)
	if err != nil {
		return printError(err)
	}
	command := choose(line)
	return endRecordings(recordings, newInvocation(line, command.document, recordings...).runCommand(command))
}

func (inv *invocation) runCommand(command command) error {
	// After a panic, too, the terminal is left as it was found.
	defer inv.reporter.Close()

	var options protocol.Options
	opened := func() {
		options = inv.session.Options()
		inv.reporter.Logf(protocol.ChannelDebug, "Running the %s command with %d to %d workers and the cache at %s",
			command.name, options.MinWorkers, options.MaxWorkers, options.CacheDir)
	}
	var err error
	if command.name == "execute" && inv.line.needsNoDecision() {
		err = inv.executeAtOnce(opened)
	} else {
		err = inv.withSession(inv.listen, command.name, func() error {
			opened()
			return inv.session.Run(inv.ctx, func(ctx context.Context) error { return command.run(inv, ctx) })
		})
	}
	if err != nil && !endsQuietly(err) && !command.endsWith(err) {
		inv.reporter.Fail(err)
	}
	inv.reporter.Close()

	if err == nil {
		// A signal or a broken stdout may have cut the last output short.
		if err = context.Cause(inv.ctx); err != nil && protocol.AsFailure(err).Type == outputError {
			return printError(err)
		}
	}
	switch {
	case err == nil || command.endsWith(err):
		return nil
	case options.Continue && protocol.AsFailure(err).Task != "":
		// Several tasks may have failed, each with a code of its own.
		return errors.New(err.Error())
	}
	return err
}

// endsWith reports whether err is the signal by which the command is meant to end.
func (c command) endsWith(err error) bool {
	return (c.name == "watch" || c.name == "join") && asksToStop(err)
}

// withSession loads the project for the named command, and calls use while its session is open.
func (inv *invocation) withSession(listener protocol.Listener, command string, use func() error) error {
	request, err := inv.request(listener, command)
	if err != nil {
		return err
	}
	if inv.session, err = coordinator.SetUpProcess().Open(inv.ctx, request); err == nil {
		defer inv.session.Close()
		inv.open.Store(inv.session)
		defer inv.open.Store(nil)
		err = use()
	}
	return inv.withCause(err)
}

// withCause replaces the error of a canceled context with the reason.
func (inv *invocation) withCause(err error) error {
	if errors.Is(err, context.Canceled) {
		return cmp.Or(context.Cause(inv.ctx), err)
	}
	return err
}

// request describes the command line to the coordinator.
func (inv *invocation) request(listener protocol.Listener, command string) (coordinator.Request, error) {
	dir, err := currentDir()
	if err != nil {
		return coordinator.Request{}, err
	}
	line, query := inv.line, ""
	if command == "dry-run" || command == "graph" || command == "explain" {
		query = command
	}
	return coordinator.Request{
		Dir:         dir,
		ConfigFile:  line.Config,
		Tasks:       line.tasks,
		Excluded:    line.Exclude,
		Args:        line.passthrough,
		Flags:       line.options(),
		Modes:       line.modes(),
		Affected:    line.Affected,
		Filters:     line.Filter,
		Only:        line.Only,
		Query:       query,
		InShortcut:  line.inShortcut,
		ShortcutEnv: line.shortcutEnv(),
		Sandbox:     line.allowance(dir),
		Limits:      line.limits(),
		Timeout:     line.timeout(),
		Borrowed:    line.borrowed,
		ReadOnly:    command == "doctor",
		Columns:     inv.reporter.Columns(),
		Terminal:    inv.reporter.IsTerminal() && os.Getenv("TERM") != "dumb",
		Listener:    listener,
		Prompter:    inv.reporter.Prompt,
		Terminals:   inv.reporter.OpenTerminal,
		Color:       os.Getenv("NO_COLOR") == "",
		Hurry:       inv.hurry,
		Configured:  inv.reporter.Configure,

		AffectedWord: line.affectedWord(command),
	}, nil
}

// currentDir resolves links, unlike os.Getwd, as the tasks' own process.cwd() does.
func currentDir() (string, error) {
	dir, err := syscall.Getwd()
	if err != nil {
		return "", failf("Cannot read the current directory: %v.", err)
	}
	return dir, nil
}

// relaxTimers waits for a run that has work to do. In one that has none, late timers cost more than they save: an idle
// thread of Go's sleeps on one before it takes over a new goroutine.
var relaxTimers = sync.OnceFunc(func() { go process.RelaxTimers() })

func (inv *invocation) listen(event protocol.Event) {
	if event.Worker > 0 || event.Type == protocol.EventTaskFromCache {
		relaxTimers()
	}
	for _, recording := range inv.recordings {
		recording.Listen(event)
	}
	if event.Type == protocol.EventRunFailed && endsQuietly(event.Failure) {
		return
	}
	inv.reporter.Listen(event)
}

// needsTasks reports whether the command line leaves no task, and if so says that.
func (inv *invocation) needsTasks() bool {
	if inv.session.HasTasks() && !inv.session.ExcludesAll() {
		return false
	}
	inv.reporter.Logf(protocol.ChannelLog, "No tasks were specified. "+
		"Please specify one or more tasks to execute, or use the --list option to view available tasks.")
	return true
}
