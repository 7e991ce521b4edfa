package coordinator

import (
	"cmp"
	"context"
	"os"
	"slices"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/config"
	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/coordinator/internal/scripts"
	"github.com/nadle-go/nadle/coordinator/internal/snapshot"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/sandbox"
)

// load leaves the state as it was if it fails. It starts early, unless that is nil.
func (s *Session) load(ctx context.Context, early *cache.EarlyCheck) (err error) {
	next := state{loadedAt: time.Now()}
	stored := &snapshot.File{}
	discovery := project.Options{ConfigFile: s.request.ConfigFile, Guard: s.guard, ReadOnly: s.request.ReadOnly}
	discovery.Rooted = func(root *project.Workspace, stats *fileset.Stats) string {
		options, err := config.Resolve(s.optionSources(root))
		if err != nil {
			// evaluate will refuse them.
			return ""
		}
		options.Storage = s.locateStorage(root.Dir, options)
		stored = snapshot.Open(root.Dir, root.ConfigFile, options, stats)
		// Elsewhere, or with a filter, the names stand for only some of their tasks.
		if s.request.Dir == root.Dir && s.request.Filters == nil && s.request.Affected == "" {
			early.Start(root.Dir, options, stats, s.request.Tasks)
		}
		return cmp.Or(options.Storage.UserDir, options.CacheDir)
	}
	if next.project, err = project.Discover(ctx, s.request.Dir, discovery); err != nil {
		return err
	}
	if err := s.evaluate(ctx, &next, stored, early); err != nil {
		return err
	}
	if _, chosen := s.request.Flags["cacheDir"]; s.request.Sandbox != nil && !chosen {
		var warning string
		if next.options.CacheDir, warning = policy.CacheDir(next.project.Root, next.options.CacheDir); warning != "" {
			s.say(ctx, protocol.ChannelWarn, "%s", warning)
		}
	}
	next.options.Storage = s.locateStorage(next.project.Root, next.options)
	if s.project == nil && s.request.Configured != nil {
		s.request.Configured(next.options)
	}
	if err := next.register(); err != nil {
		return err
	}
	s.settleAffectedWord(ctx, &next)
	calls, err := s.expandShortcuts(&next)
	if err != nil {
		return err
	}
	if err := next.assignParams(s.typedParams, calls); err != nil {
		return err
	}
	next.cache = cache.Open(next.project.Root, next.options)
	if err := next.resolveCalls(ctx, s.request, calls); err != nil {
		return err
	}
	s.state = next
	labels := make(map[string]string, len(next.project.Workspaces))
	for _, w := range next.project.Workspaces {
		labels[w.ID] = w.Label
	}
	s.runner.Configure(s.setup(&next), next.cache, next.loaded, labels)
	return nil
}

// guard returns nil without --sandbox.
func (s *Session) guard(root string) *project.Guard {
	confined := policy.For(root, protocol.Options{Sandbox: s.request.Sandbox}, nil)
	if confined == nil {
		return nil
	}
	return &project.Guard{Reads: confined.Reads, Git: func(ctx context.Context, args ...string) (string, error) {
		return sandbox.Git(ctx, root, *s.request.Sandbox, args...)
	}}
}

// register labels the workspaces, and indexes the tasks of the configs and the package scripts.
func (st *state) register() error {
	if err := st.project.Relabel(st.loaded.Configured["alias"]); err != nil {
		return err
	}
	declared, err := scripts.Declare(st.project, st.loaded.Scripts)
	if err != nil {
		return err
	}
	st.tasks, st.scripts = declared.Tasks(st.loaded.Tasks), declared.Names
	st.settleTasks()
	st.addWorkspaceNames()
	for _, task := range st.tasks {
		if task.CacheVerdict && task.Inputs != nil && task.Outputs == nil {
			task.Outputs = []protocol.Declaration{}
		}
	}
	st.settleAuto()
	workspaces := make([]graph.Workspace, len(st.project.Workspaces))
	for i, w := range st.project.Workspaces {
		workspaces[i] = graph.Workspace{ID: w.ID, Label: w.Label, Dependencies: w.Dependencies}
	}
	st.registry = graph.NewRegistry(workspaces, st.tasks)
	st.registry.Exact, st.registry.RootIsLinked = st.options.Exact, st.project.RootIsLinked()
	st.registry.UsePackages(graph.Packages{
		Links: st.project.Upstream, Scripts: st.scripts, DependsOn: declared.DependsOn,
		TaskNames: declared.TaskNames, Find: st.project.FindID, HasScript: declared.HasScript,
	})
	return nil
}

// optionSources are those that are known without the configs.
func (s *Session) optionSources(root *project.Workspace) config.Sources {
	return config.Sources{
		Root: root.Dir, Getenv: os.Getenv, Flags: s.request.Flags, Terminal: s.request.Terminal,
		Bare: root.Manifest == nil, Sandbox: s.request.Sandbox, Limits: s.request.Limits,
	}
}

// evaluate runs the configs under the options that are known without them, and
// then merges in theirs.
func (s *Session) evaluate(
	ctx context.Context, next *state, stored *snapshot.File, early *cache.EarlyCheck,
) (err error) {
	sources := s.optionSources(next.project.Workspaces[0])
	if next.options, err = config.Resolve(sources); err != nil {
		return err
	}
	if next.loaded, err = s.loadScriptConfigs(ctx, next, stored, early); err != nil {
		return err
	}
	if err := next.addYAMLConfigs(); err != nil {
		return err
	}
	sources.Configured, sources.Reporters = next.loaded.Configured, next.loaded.Reporters
	if next.options, err = config.Resolve(sources); err != nil {
		return err
	}
	return config.CheckReporter(next.options.Reporter, next.loaded.Reporters)
}

// loadScriptConfigs starts nothing if there are none, or if the snapshot holds.
func (s *Session) loadScriptConfigs(
	ctx context.Context, next *state, stored *snapshot.File, early *cache.EarlyCheck,
) (*protocol.Loaded, error) {
	load := protocol.Load{Root: next.project.Root, Terminals: snapshot.Terminals()}
	load.Workspaces = make([]protocol.WorkspaceConfig, len(next.project.Workspaces))
	for i, w := range next.project.Workspaces {
		load.Workspaces[i] = protocol.WorkspaceConfig{ID: w.ID, Path: w.Path}
		if !project.IsYAML(w.ConfigFile) {
			load.Workspaces[i].File = w.ConfigFile
		}
	}
	if !slices.ContainsFunc(load.Workspaces, func(w protocol.WorkspaceConfig) bool { return w.File != "" }) {
		return &protocol.Loaded{}, nil
	}
	loaded, err := snapshot.Load(snapshot.Request{
		Load: load, File: stored, ReadOnly: s.request.ReadOnly,
		Evaluate: func(load protocol.Load) (*protocol.Loaded, error) {
			early.Discard() // A config may write to the project.
			return s.runner.Load(ctx, s.setup(next), load)
		},
	})
	// The configs can make their host report anything, and --sandbox does not trust them.
	if err == nil && slices.ContainsFunc(loaded.Tasks, func(task *protocol.Task) bool {
		return task == nil || next.project.Workspace(task.Workspace) == nil ||
			task.ID != task.Workspace+":"+task.Name || !graph.ValidName(task.Name)
	}) {
		return nil, protocol.Failf(protocol.ConfigurationError,
			"The configs reported a task that they cannot have registered.")
	}
	return loaded, err
}
