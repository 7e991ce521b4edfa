// Package coordinator decides what runs, when and where.
//
// Invariants:
//   - It runs no user code: configs, tasks and hooks are all under workers.
//   - It prints nothing. All that it has to say is an event or a result.
//   - A query changes no task's state, and starts no task.
//   - A Session's methods are for one goroutine, except Suspend and Resume.
package coordinator

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/config"
	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/protocol"
)

// Request is one invocation.
type Request struct {
	// Dir is where the run starts. ConfigFile, if set, is relative to the project root.
	Dir, ConfigFile string
	// Tasks and Excluded are names as typed; a word of Excluded may be a list with
	// commas. Args are the arguments after --.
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
	// Sandbox is nil without --sandbox. Its paths are absolute.
	Sandbox *protocol.Allowance
	// Limits cap every task.
	Limits protocol.Limits
	// ReadOnly promises that nothing is stored, not even to speed up a later run.
	ReadOnly bool

	// Columns is the terminal's width, and Terminal says whether standard output is one.
	Columns  int
	Terminal bool
	Listener protocol.Listener
	Prompter protocol.Prompter
	// Closing Hurry takes the grace from tasks that are being canceled.
	Hurry <-chan struct{}
	// Configured, if set, is called once the options are merged and before the names
	// are resolved, so that a bad name is reported in the way that they ask for.
	Configured func(protocol.Options)
}

// Session is a project whose configs are loaded, and the tasks asked of it.
type Session struct {
	request Request
	runner  *run.Runner
	opened  time.Time
	state
}

// state is all that follows from the project's files. --watch replaces it whole.
type state struct {
	project  *project.Project
	loaded   *protocol.Loaded
	options  protocol.Options
	registry *graph.Registry
	// requested and excluded are the request's names, resolved.
	requested, excluded []graph.Match
}

// InCI reports whether this process runs under a continuous integration service.
func InCI() bool { return config.InCI(os.Getenv) }

// CheckFlag returns the usage error, if any, for a value of Request.Flags.
func CheckFlag(name string, value any) error { return config.CheckFlag(name, value) }

// Open finds the project, evaluates its configs and resolves the request's names.
// The listener gets only Output events. The caller must Close the Session.
func Open(ctx context.Context, request Request) (*Session, error) {
	s := &Session{request: request, opened: time.Now(), runner: run.New(request.Listener, request.Prompter, request.Hurry)}
	if err := s.load(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// load leaves the state as it was if it fails.
func (s *Session) load(ctx context.Context) (err error) {
	var next state
	if next.project, err = project.Discover(ctx, s.request.Dir, s.request.ConfigFile); err != nil {
		return err
	}
	if err := s.evaluate(ctx, &next); err != nil {
		return err
	}
	if s.project == nil && s.request.Configured != nil {
		s.request.Configured(next.options)
	}
	if err := next.project.Relabel(next.loaded.Configured["alias"]); err != nil {
		return err
	}
	workspaces := make([]graph.Workspace, len(next.project.Workspaces))
	labels := make(map[string]string, len(workspaces))
	for i, w := range next.project.Workspaces {
		workspaces[i] = graph.Workspace{ID: w.ID, Label: w.Label, Dependencies: w.Dependencies}
		labels[w.ID] = w.Label
	}
	next.registry = graph.NewRegistry(workspaces, next.loaded.Tasks)
	if next.requested, err = next.registry.Resolve(s.request.Tasks, next.project.Current.ID); err != nil {
		return err
	}
	if next.excluded, err = next.registry.Resolve(graph.SplitList(s.request.Excluded), next.project.Current.ID); err != nil {
		return err
	}
	s.state = next
	s.runner.Configure(s.setup(&next), next.loaded, labels)
	return nil
}

// evaluate runs the configs under the options that are known without them, and
// then merges in theirs.
func (s *Session) evaluate(ctx context.Context, next *state) (err error) {
	sources := config.Sources{
		Root: next.project.Root, Getenv: os.Getenv, Flags: s.request.Flags, Terminal: s.request.Terminal,
		Bare: next.project.Workspaces[0].Manifest == nil, Sandbox: s.request.Sandbox, Limits: s.request.Limits,
	}
	if next.options, err = config.Resolve(sources); err != nil {
		return err
	}
	load := protocol.Load{Root: next.project.Root, Workspaces: make([]protocol.WorkspaceConfig, len(next.project.Workspaces))}
	for i, w := range next.project.Workspaces {
		load.Workspaces[i] = protocol.WorkspaceConfig{ID: w.ID, Path: w.Path, File: w.ConfigFile}
	}
	if next.loaded, err = s.runner.Load(ctx, s.setup(next), load); err != nil {
		return err
	}
	sources.Configured, sources.Reporters = next.loaded.Configured, next.loaded.Reporters
	if next.options, err = config.Resolve(sources); err != nil {
		return err
	}
	return config.CheckReporter(next.options.Reporter, next.loaded.Reporters)
}

func (s *Session) setup(of *state) protocol.Setup {
	return protocol.Setup{Root: of.project.Root, Options: of.options, Columns: s.request.Columns}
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
		for _, match := range matches {
			if match.Corrected {
				description.Corrections = append(description.Corrections, protocol.Correction{Input: match.Input, ID: match.Task.ID})
			}
		}
	}
	err := s.runner.Emit(ctx, protocol.Event{Type: protocol.EventRunStart, Run: description})
	if err == nil {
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

// Close shuts the workers down.
func (s *Session) Close() { s.runner.Close() }
