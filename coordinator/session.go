// Package coordinator decides what runs, when and where. Its names are exported only so that other packages of this
// module can import them.
//
// Invariants:
//   - It runs no user code: configs, tasks and hooks are all under workers.
//   - It prints nothing. All that it has to say is an event or a result.
//   - A query changes no task's state, and starts no task.
//   - A Session's methods are for one goroutine, except Suspend, Resume, StopTask and RestartTask.
package coordinator

import (
	"context"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/config"
	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/coordinator/internal/yamlconfig"
	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// Request is one invocation.
type Request struct {
	// Dir is where the run starts. ConfigFile, if set, is relative to the project root.
	Dir, ConfigFile string
	// Tasks and Excluded are names as typed; a word of Excluded may be a list with
	// commas. Args are the arguments after --. A word of Tasks such as NAME=value sets a param.
	Tasks, Excluded, Args []string
	// Flags holds the options that were given as flags, by their names in
	// configure(). A value is a bool, an int or a string.
	Flags map[string]any
	// Modes holds the other flags, which ShowConfig repeats.
	Modes map[string]any
	// Affected is a git ref, and Filters are selectors in pnpm's syntax. Both narrow
	// the tasks to those of some workspaces.
	Affected string
	Filters  []string
	// AffectedWord is nil unless Affected may also be meant as the first task.
	AffectedWord *AffectedWord
	// Only leaves out the dependencies that are not requested themselves.
	Only bool
	// Query is "dry-run", "graph" or "explain" for those commands, and else empty.
	Query string
	// InShortcut says that a shortcut's line started this run, so its names are those of tasks. ShortcutEnv is the
	// variable, as NAME=value, that tells so to the runs which this one's shortcuts start.
	InShortcut  bool
	ShortcutEnv string
	// Sandbox is nil without --sandbox. Its paths are absolute.
	Sandbox *protocol.Allowance
	// Limits cap every task.
	Limits protocol.Limits
	// Timeout bounds each attempt of the tasks that have no timeout of their own, except services.
	Timeout time.Duration
	// Borrowed holds the services to use in place of starting them. Unless it is nil, services tell their revisions.
	Borrowed []protocol.RunningService
	// ReadOnly promises that nothing is stored, not even to speed up a later run.
	ReadOnly bool
	// Deprecated: Executes has no effect.
	Executes bool

	// Columns is the terminal's width, and Terminal says whether standard output is one.
	Columns  int
	Terminal bool
	Listener protocol.Listener
	Prompter protocol.Prompter
	// Terminals may be nil. Color says that the user wants colours at a terminal.
	Terminals protocol.TerminalOpener
	Color     bool
	// Closing Hurry kills the tasks that are being canceled, without their grace period.
	Hurry <-chan struct{}
	// Configured, if set, is called once the options are merged and before the names
	// are resolved, so that a bad name is reported in the way that they ask for.
	Configured func(protocol.Options)
}

// Session is a project whose configs are loaded, and the tasks asked of it.
type Session struct {
	request Request
	// typedParams are the NAME=value words that were among the request's tasks.
	typedParams []string
	runner      *run.Runner
	opened      time.Time
	// warned holds the warnings about dotenv files that were given, since many tasks may share a file.
	warned sync.Map
	// verifying is nil except during Verify.
	verifying *verifying
	state
}

// state is all that follows from the project's files. --watch replaces it whole.
type state struct {
	// cannotObserve is set if tasks ask to be observed and cannot be. Those in uncached always run for that reason.
	cannotObserve error
	hasAuto       bool
	uncached      map[*protocol.Task]bool

	project *project.Project
	// loadedAt is from before any of the files were read.
	loadedAt time.Time
	loaded   *protocol.Loaded
	options  protocol.Options
	registry *graph.Registry
	// tasks are the configs' own, and then those of the package scripts, whose names are scripts.
	// Where the root config lists workspaces, the names of their tasks are among those too.
	tasks   []*protocol.Task
	scripts []string
	// defaults is nil unless the root's YAML config has some.
	defaults *yamlconfig.Defaults
	// assignments set params, as NAME=value.
	assignments []string
	// cache is shared with the runner.
	cache *cache.Cache
	selection
	// requested and excluded are the request's names, resolved.
	requested, excluded []graph.Match
	// shortcuts maps each shortcut's name to its line. narrowed says that one of those requested has a filter.
	shortcuts      map[string]string
	narrowed, only bool
}

// InCI reports whether this process runs under a continuous integration service.
func InCI() bool { return config.InCI(os.Getenv) }

// CheckFlag returns the usage error, if any, for a value of Request.Flags.
func CheckFlag(name string, value any) error { return config.CheckFlag(name, value) }

// Open finds the project, evaluates its configs and resolves the request's names.
// The listener gets only Output events. The caller must Close the Session.
func (p Process) Open(ctx context.Context, request Request) (*Session, error) {
	return p.open(ctx, request, nil)
}

func (p Process) open(ctx context.Context, request Request, early *cache.EarlyCheck) (*Session, error) {
	s := &Session{request: request, opened: time.Now()}
	s.request.Tasks, s.typedParams = taskparam.Split(request.Tasks)
	s.runner = run.New(p.shared, request.Listener, request.Prompter, request.Hurry)
	s.runner.UseTerminals(request.Terminals)
	s.runner.Borrow(request.Borrowed)
	if err := s.load(ctx, early); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Session) setup(of *state) protocol.Setup {
	color := s.request.Terminal && s.request.Color && of.options.Reporter != "agent"
	return protocol.Setup{
		Root: of.project.Root, Options: of.options, Columns: s.request.Columns, Color: color, StopGrace: of.options.StopGrace,
	}
}

// Options returns the merged options.
func (s *Session) Options() protocol.Options { return s.options }

// Run carries out a command between EventRunStart and one of the two final events.
func (s *Session) Run(ctx context.Context, command func(context.Context) error) error {
	description := &protocol.Run{Root: s.project.Root}
	for _, w := range s.project.Workspaces {
		if w.ConfigFile != "" {
			description.ConfigFiles = append(description.ConfigFiles, w.ConfigFile)
		}
	}
	for _, matches := range [][]graph.Match{s.requested, s.excluded} {
		for i, match := range matches {
			// The name of a script has a match in each workspace, and one correction.
			repeated := i > 0 && match.Task != matches[i-1].Task && match.Correction == matches[i-1].Correction
			if match.Correction != "" && !repeated {
				correction := protocol.Correction{Input: match.Input, ID: match.Correction, Misspelled: match.Misspelled}
				description.Corrections = append(description.Corrections, correction)
			}
		}
	}
	err := s.runner.Emit(ctx, protocol.Event{Type: protocol.EventRunStart, Run: description})
	if err == nil {
		s.warnOfUnknownFields(ctx)
		err = command(ctx)
	}
	final := protocol.Event{Type: protocol.EventRunFinish, Duration: time.Since(s.opened)}
	if err != nil {
		final.Type, final.Failure = protocol.EventRunFailed, protocol.AsFailure(err)
	}
	// The outcome is already told, so a plugin that is cut off cannot change it.
	_ = s.runner.Emit(ctx, final)
	return err
}

// say emits one message of our own.
func (s *Session) say(ctx context.Context, channel protocol.Channel, format string, args ...any) {
	output := protocol.Output{Channel: channel, Data: append(fmt.Appendf(nil, format, args...), '\n')}
	// Only plugins make Emit fail, and they do not hear output.
	_ = s.runner.Emit(ctx, protocol.Event{Type: protocol.EventOutput, Output: output})
}

// Suspend stops every task's processes, and the clocks of their timeouts.
func (s *Session) Suspend() { s.runner.Suspend() }

// Resume undoes Suspend.
func (s *Session) Resume() { s.runner.Resume() }

// StopTask cancels the running task or service with this id, and reports whether there was one. It does not wait.
func (s *Session) StopTask(id string) bool { return s.runner.StopTask(id) }

// RestartTask starts a running task or a service anew, and reports whether it could. It does not wait.
func (s *Session) RestartTask(id string) bool { return s.runner.RestartTask(id) }

// Close shuts the workers down.
func (s *Session) Close() { s.runner.Close() }
