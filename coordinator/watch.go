package coordinator

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/coordinator/internal/watch"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Watch runs the requested tasks, and again whenever their inputs or the configs
// change. A round that fails is reported as output. It returns nil when ctx ends.
func (s *Session) Watch(ctx context.Context) error {
	w := &watcher{Session: s}
	if err := w.prepare(); err != nil {
		return err
	}
	defer s.runner.KeepServices(ctx)()
	return watch.Loop(ctx, watch.Target{
		Root: s.project.Root, Scope: w.scope, Loaded: s.opened, Run: w.run, Reload: w.reload,
		Say: func(channel protocol.Channel, format string, args ...any) { s.say(ctx, channel, format, args...) },
	})
}

// watcher holds the last plan that could be made, and the files that matter to it.
type watcher struct {
	*Session
	planned *graph.Plan
	scope   watch.Scope
}

func (w *watcher) prepare() error {
	plan, err := w.plan()
	if err != nil {
		return err
	}
	scope := watch.Scope{Ignored: w.cache.Owns}
	if guard := w.guard(w.project.Root); guard != nil {
		owned := scope.Ignored
		scope.Ignored = func(path string) bool { return owned(path) || !guard.Reads(path) }
	}
	whole := []protocol.Declaration{{Type: protocol.DeclareGit, Patterns: []string{"."}}}
	for _, folder := range w.wholeFolders(plan) {
		set, err := fileset.Declared(folder, whole)
		if err != nil {
			return err
		}
		scope.Unignored = append(scope.Unignored, set)
	}
	configs := map[string]bool{}
	for _, sources := range w.loaded.Sources {
		for _, file := range sources {
			configs[file] = true
		}
	}
	for _, node := range plan.Nodes {
		task := w.watchAuto(&scope, node.Task)
		scope.Services = scope.Services || task.Service != nil
		inputs, err := w.declared(task, append(selecting(task.Inputs, false), w.envFileInputs(task)...))
		if err != nil {
			return err
		}
		unignored, err := w.declared(task, selecting(run.InputsOf(task), true))
		if err != nil {
			return err
		}
		scope.Unignored = append(scope.Unignored, unignored)
		outputs, err := w.declared(task, task.Outputs)
		if err != nil {
			return err
		}
		scope.Inputs, scope.Outputs = append(scope.Inputs, inputs), append(scope.Outputs, outputs)
		if task.Plugin != "" {
			configs[w.resolve(task, task.Plugin)] = true
		}
	}
	if scope.Configs, err = w.project.Layout(); err != nil {
		return err
	}
	for file := range configs {
		set, err := fileset.Compile(filepath.Dir(file), []string{fileset.Escape(filepath.Base(file))}, fileset.Options{})
		if err != nil {
			return err
		}
		scope.Configs = append(scope.Configs, set)
	}
	w.planned, w.scope = plan, scope
	return nil
}

// selecting returns the git declarations, or else the others, with the exclusions of all.
func selecting(declarations []protocol.Declaration, git bool) []protocol.Declaration {
	declarations = slices.Clone(declarations)
	for i, d := range declarations {
		if (d.Type == protocol.DeclareGit) != git {
			declarations[i].Patterns = slices.DeleteFunc(slices.Clone(d.Patterns), func(pattern string) bool {
				return !strings.HasPrefix(pattern, "!") || strings.HasPrefix(pattern, "!(")
			})
		}
	}
	return declarations
}

// declared returns nil if there are no declarations.
func (s *Session) declared(task *protocol.Task, declarations []protocol.Declaration) (*fileset.Set, error) {
	if len(declarations) == 0 {
		return nil, nil
	}
	set, err := fileset.Declared(s.workingDir(task), declarations)
	if err != nil {
		return nil, protocol.Failf(protocol.ConfigurationError, "Task %s has an invalid declaration: %v", task.Label, err)
	}
	return set, nil
}

func (w *watcher) run(ctx context.Context, activity *watch.Activity) {
	w.report(ctx, w.execute(ctx, w.planned, observed{w.planned.Schedule(w.options.Parallel), activity}, nil))
}

func (w *watcher) reload(ctx context.Context) watch.Scope {
	err := w.load(ctx, nil)
	if err == nil {
		err = w.prepare()
	}
	if err == nil {
		return w.scope
	}
	w.report(ctx, err)
	// A broken config's imports are unknown, and the fix may be a new file.
	broken := w.scope
	broken.Broken, broken.Configs = true, slices.Clone(broken.Configs)
	dirs := map[string]bool{w.project.Root: true}
	if file := protocol.AsFailure(err).File; filepath.IsAbs(file) {
		dirs[filepath.Dir(file)] = true
	}
	patterns := []string{"**/*.{js,mjs,cjs,ts,mts,cts,json,yaml}", "!**/node_modules"}
	for dir := range dirs {
		if scripts, err := fileset.Compile(dir, patterns, fileset.Options{}); err == nil {
			broken.Configs = append(broken.Configs, scripts)
		}
	}
	return broken
}

// report prints a failure that does not end the watch.
func (w *watcher) report(ctx context.Context, err error) {
	if err == nil || ctx.Err() != nil {
		return
	}
	failure := protocol.AsFailure(err)
	message := failure.Message
	if failure.Task == "" && failure.Line > 0 && !strings.Contains(message, failure.File) {
		message = fmt.Sprintf("%s\n  at %s:%d", message, failure.File, failure.Line)
	}
	w.say(ctx, protocol.ChannelError, "%s", message)
}

// observed is a schedule that tells an Activity which tasks are running.
type observed struct {
	schedule *graph.Schedule
	activity *watch.Activity
}

func (o observed) Next() (i int, ok bool) {
	if i, ok = o.schedule.Next(); ok {
		o.activity.Begin(i)
	}
	return i, ok
}

func (o observed) Done(i int) {
	o.activity.End(i)
	o.schedule.Done(i)
}
