package coordinator

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/nadle-go/nadle/coordinator/internal/config"
	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/shortcut"
	"github.com/nadle-go/nadle/protocol"
)

// call is what one name of a request stands for: tasks with their own filters and arguments, or else a line's task.
type call struct {
	shortcut.Call
	line *protocol.Task
}

// expandShortcuts returns a call for each requested name, or nil if none is a shortcut. The shortcuts' flags join
// the options, below those of the command line.
func (s *Session) expandShortcuts(next *state) (calls []call, err error) {
	if !s.request.InShortcut {
		_ = json.Unmarshal(next.loaded.Configured["shortcuts"], &next.shortcuts) // it is absent, or was checked
	}
	if !slices.ContainsFunc(s.request.Tasks, func(name string) bool { return next.shortcutLine(name) != "" }) {
		return nil, nil
	}
	sources := s.optionSources(next.project.Workspaces[0])
	sources.Configured, sources.Reporters, sources.Flags = next.loaded.Configured, next.loaded.Reporters, map[string]any{}
	inTurn := false
	for _, name := range s.request.Tasks {
		line := next.shortcutLine(name)
		plain := shortcut.Parse(line)
		switch {
		case line == "":
			calls = append(calls, call{Call: shortcut.Call{Tasks: []string{name}}})
		// Its names and paths are meant from the root, and --only or --affected would also apply to the other names.
		case plain != nil && s.request.Dir == next.project.Root && (!plain.StandsAlone() || len(s.request.Tasks) == 1):
			maps.Copy(sources.Flags, plain.Flags)
			calls = append(calls, call{Call: *plain})
		// A query shows the tasks that the line will start. In a dry run the line itself follows them.
		case s.request.Query != "" && s.request.Dir == next.project.Root && len(shortcut.Calls(line)) > 0:
			for _, inner := range shortcut.Calls(line) {
				calls = append(calls, call{Call: *inner})
			}
			if s.request.Query == "dry-run" {
				calls = append(calls, call{line: s.lineTask(next, name, line)})
			}
		case s.request.Sandbox != nil:
			steps, err := s.confinedSteps(next, name, line, sources.Flags)
			if err != nil {
				return nil, err
			}
			calls, inTurn = append(calls, steps...), inTurn || len(steps) > 1
		default:
			calls = append(calls, call{line: s.lineTask(next, name, line)})
		}
	}
	maps.Copy(sources.Flags, s.request.Flags)
	if inTurn {
		sources.Flags["parallel"], sources.Flags["continue"] = false, false
	}
	cacheDir, storage := next.options.CacheDir, next.options.Storage
	next.options, err = config.Resolve(sources)
	next.options.CacheDir, next.options.Storage = cacheDir, storage
	if err == nil && s.project == nil && s.request.Configured != nil {
		s.request.Configured(next.options)
	}
	return calls, err
}

// confinedSteps returns the calls that stand for a line under --sandbox, and adds their flags. No nadle can run inside
// the sandbox, so the line's calls of it join this run, and its other commands are confined tasks between them.
func (s *Session) confinedSteps(st *state, name, line string, flags map[string]any) (calls []call, err error) {
	steps, reason := shortcut.Steps(line), ""
	switch {
	case steps == nil:
		reason = "it needs a shell around nadle"
	case s.request.Dir != st.project.Root:
		reason = "it was not started at the root"
	case len(steps) > 1 && (len(s.request.Args) > 0 || s.request.Flags["parallel"] == true ||
		s.request.Flags["continue"] != nil && s.request.Flags["continue"] != false):
		reason = "--parallel, --continue and arguments would apply to all of its commands"
	}
	if reason != "" {
		return nil, protocol.Failf(protocol.ConfigurationError,
			"The shortcut %s cannot run under --sandbox, since %s. Request its tasks instead: %s", name, reason, line)
	}
	for i, step := range steps {
		if plain := shortcut.Parse(step); plain != nil {
			maps.Copy(flags, plain.Flags)
			calls = append(calls, call{Call: *plain})
		} else {
			task := s.lineTask(st, name+"-step-"+strconv.Itoa(i+1), step)
			task.Label = graph.TaskName(name)
			calls = append(calls, call{line: task})
		}
	}
	return calls, nil
}

// shortcutLine returns "" for a name that is no shortcut. Inside a workspace, its own task of that name comes first.
func (st *state) shortcutLine(name string) string {
	if len(st.shortcuts) == 0 {
		return ""
	}
	if current := st.project.Current.ID; current != protocol.RootWorkspace {
		if _, missing := st.registry.Lookup(graph.TaskName(name), current); missing == nil {
			return ""
		}
	}
	if line := st.shortcuts[name]; line != "" {
		return line
	}
	for _, other := range slices.Sorted(maps.Keys(st.shortcuts)) {
		if graph.TaskName(other) == name {
			return st.shortcuts[other]
		}
	}
	return ""
}

// lineTask returns the task that runs a shortcut's line like a script of the root.
func (s *Session) lineTask(st *state, name, line string) *protocol.Task {
	task := &protocol.Task{
		Name: graph.TaskName(name), Workspace: protocol.RootWorkspace,
		Body: protocol.BodyGo, Type: "ScriptTask", Script: true,
	}
	task.Label = task.Name
	if _, missing := st.registry.Lookup(task.Name, protocol.RootWorkspace); missing == nil {
		task.Name += "-shortcut"
	}
	task.ID = task.Workspace + ":" + task.Name
	// Like a script under its package manager, the line may ask for a password or show a view of its own.
	task.Interactive = s.request.Terminal
	if len(s.request.Args) > 0 && shortcut.NeedsDashes(line) {
		line += " --"
	}
	options := map[string]string{"script": "shortcut:" + name, "command": line, "manager": st.project.Manager}
	task.Options, _ = json.Marshal(options) // any strings can be encoded
	if s.request.ShortcutEnv != "" {
		task.Env = append(task.Env, s.request.ShortcutEnv)
	}
	if program, err := os.Executable(); err == nil {
		task.Env = append(task.Env, "PATH="+os.Getenv("PATH")+":"+filepath.Dir(program))
	}
	if st.project.Workspaces[0].Manifest == nil {
		task.Type = "ShellTask"
		task.Options, _ = json.Marshal(map[string]string{"line": line})
	}
	return task
}

// resolveCalls sets the selection and the requested tasks. A --filter of the command line replaces a shortcut's.
func (st *state) resolveCalls(ctx context.Context, request Request, calls []call) error {
	st.only = request.Only || len(calls) == 1 && calls[0].Only
	if len(calls) == 1 && calls[0].Affected != nil {
		request.Affected = cmp.Or(request.Affected, *calls[0].Affected, DefaultBase)
	}
	if err := st.selectWorkspaces(ctx, request); err != nil {
		return err
	}
	if calls == nil {
		return st.resolveNames(request.Tasks, request.Excluded)
	}
	var requested []graph.Match
	for _, c := range calls {
		if c.line != nil {
			requested = append(requested, graph.Match{Input: c.line.Name, Task: c.line})
			continue
		}
		part := *st
		if len(request.Filters) == 0 && len(c.Filters) > 0 {
			own := request
			own.Filters, st.narrowed = c.Filters, true
			if err := part.selectWorkspaces(ctx, own); err != nil {
				return err
			}
		}
		if err := part.resolveNames(c.Tasks, request.Excluded); err != nil {
			return err
		}
		if part.filtered == nil && part.affected == nil && len(calls) > 1 {
			part.requested = st.registry.WithNamesakes(part.requested, nil, st.options.ImplicitDependencies)
		}
		for _, match := range part.requested {
			match.Args = &c.Args
			requested = append(requested, match)
		}
		st.excluded = part.excluded
	}
	st.requested = requested
	return nil
}

// listShortcuts describes each shortcut as a task of the root.
func (st *state) listShortcuts() (tasks []*protocol.Task) {
	for _, name := range slices.Sorted(maps.Keys(st.shortcuts)) {
		tasks = append(tasks, &protocol.Task{
			Name: name, Label: name, Workspace: protocol.RootWorkspace, Group: "Shortcuts", Description: st.shortcuts[name],
		})
	}
	return tasks
}
