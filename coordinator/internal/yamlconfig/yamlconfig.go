// Package yamlconfig reads nadle.config.yaml, which docs/yaml.md describes.
//
// Invariants:
//   - It reads one file and starts no process. Every task that it returns runs in Go.
//   - Nothing in the file is dropped in silence: a key is known or is an error with its line.
//   - Its time and memory are bounded, whatever the file's aliases.
package yamlconfig

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/config"
	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/protocol"
)

// Load returns what a workspace's config defines. The file's path is absolute.
// Its error is a *protocol.Failure.
func Load(file, workspaceID string) (*protocol.Loaded, error) {
	loaded := &protocol.Loaded{Sources: map[string][]string{workspaceID: {file}}}
	if err := newLayout().load(file, workspaceID, loaded); err != nil {
		return nil, failureIn(file, err)
	}
	return loaded, nil
}

func (l *layout) load(file, workspace string, loaded *protocol.Loaded) error {
	document, err := readDocument(file)
	if err != nil {
		return err
	}
	value, err := l.config.read(document, "")
	if err != nil {
		return err
	}
	top := as[mapping](value)
	scripts, configure := top.find("scripts"), top.find("configure")
	for _, e := range []entry{scripts, configure} {
		if e.value != nil && workspace != protocol.RootWorkspace {
			return faultAt(e.key, "only the root config may have the key %s", quote(e.key.Value))
		}
	}
	for _, e := range as[mapping](top.find("tasks").value) {
		task, err := l.readTask(e, workspace)
		if err != nil {
			return err
		}
		loaded.Tasks = append(loaded.Tasks, task)
	}
	if loaded.Scripts, err = readScripts(as[mapping](scripts.value)); err != nil {
		return err
	}
	loaded.Configured, err = readOptions(as[mapping](configure.value))
	return err
}

// as returns the zero value for what is absent.
func as[T any](value any) T {
	typed, _ := value.(T)
	return typed
}

// items returns one value or a list as a list, which is nil only for what is absent.
func items[T any](value any) []T {
	if value == nil {
		return nil
	}
	list, ok := value.([]any)
	if !ok {
		list = []any{value}
	}
	typed := make([]T, len(list))
	for i, item := range list {
		typed[i] = as[T](item)
	}
	return typed
}

func (l *layout) readTask(e entry, workspace string) (*protocol.Task, error) {
	name, fields := e.key.Value, as[mapping](e.value)
	if !graph.ValidName(name) {
		f := faultAt(e.key, "the task name %s must hold only letters, digits and dashes, start with a letter and not end with a dash", quote(name))
		if respelled := graph.TaskName(name); graph.ValidName(respelled) {
			f.hint = "Did you mean " + respelled + "?"
		}
		return nil, f
	}
	task := &protocol.Task{ID: workspace + ":" + name, Name: name, Workspace: workspace}
	if err := readFields(fields, task); err != nil {
		return nil, err
	}
	return task, l.readBody(fields.find("run"), fields.find("options"), task)
}

func (l *layout) readBody(run, options entry, task *protocol.Task) error {
	if options.value == nil && run.value == nil {
		return nil
	}
	task.Body, task.Options = protocol.BodyGo, encode(as[mapping](options.value))
	if plugin, ok := run.value.(mapping); ok {
		task.Plugin, task.Type = as[string](plugin.find("plugin").value), as[string](plugin.find("type").value)
		return nil
	}
	line := as[string](run.value)
	i := slices.IndexFunc(l.builtins, func(builtin member) bool { return builtin.name == line })
	switch {
	case i >= 0 && options.value == nil:
		return faultAt(run.node, "%s needs the key \"options\"", line)
	case i >= 0:
		checked, err := l.builtins[i].shape.read(options.node, "tasks."+task.Name+".options")
		task.Type, task.Options = line, encode(checked)
		return err
	case options.value == nil:
		task.Type, task.Options = "ShellTask", encode(map[string]string{"line": line})
		return nil
	case run.value == nil:
		return faultAt(options.key, "tasks.%s has options, but no run", task.Name)
	}
	return faultAt(run.node, "tasks.%s has options, but %s is not a built-in", task.Name, quote(line)).
		withHint(record(l.builtins...).suggestKey(line))
}

func readFields(fields mapping, task *protocol.Task) error {
	get := func(name string) any { return fields.find(name).value }
	task.DependsOn, task.WorkingDir = items[string](get("dependsOn")), as[string](get("workingDir"))
	task.Inputs, task.Outputs = declarations(get("inputs")), declarations(get("outputs"))
	task.Group, task.Description = as[string](get("group")), as[string](get("description"))
	task.Timeout, task.Retries, task.MaxCacheEntries = as[int](get("timeout")), as[int](get("retries")), as[int](get("maxCacheEntries"))
	task.Fresh = get("isolation") == "fresh"
	for _, e := range as[mapping](get("env")) {
		if e.key.Value == "" || strings.ContainsAny(e.key.Value, "=\x00") {
			return faultAt(e.key, "%s cannot be the name of a variable", quote(e.key.Value))
		}
		if e.value != nil {
			task.Env = append(task.Env, e.key.Value+"="+as[string](e.value))
		}
	}
	if allowed, detailed := get("sandbox").(mapping); detailed || as[bool](get("sandbox")) {
		list := func(name string) []string { return items[string](allowed.find(name).value) }
		task.Sandbox = &protocol.Allowance{Read: list("read"), Write: list("write"), Env: list("env"), Network: as[bool](allowed.find("network").value)}
	}
	for _, e := range as[mapping](get("limits")) {
		// The shape of limits is that of the struct.
		_ = json.Unmarshal(encode(mapping{e}), &task.Limits)
		if _, err := task.Limits.Parse(); err != nil {
			return faultAt(e.node, "%s has %v", task.Name, err)
		}
	}
	return nil
}

// declarations declares a plain pattern as files, and as folders too where only
// that takes in what a matched folder holds.
func declarations(value any) []protocol.Declaration {
	if value == nil {
		return nil
	}
	declared := []protocol.Declaration{}
	declare := func(kind protocol.DeclarationType, patterns []string) {
		if len(patterns) > 0 {
			declared = append(declared, protocol.Declaration{Type: kind, Patterns: patterns})
		}
	}
	var files, folders []string
	for _, item := range items[any](value) {
		if pattern, plain := item.(string); plain {
			files = append(files, pattern)
			if strings.ContainsAny(pattern, "*?[{(") || strings.HasSuffix(pattern, "/") {
				folders = append(folders, pattern)
			}
		}
		for _, e := range as[mapping](item) {
			kind, patterns := protocol.DeclarationType(strings.TrimSuffix(e.key.Value, "s")), items[string](e.value)
			if _, isSwitch := e.value.(bool); isSwitch {
				patterns = nil
			}
			included := slices.ContainsFunc(patterns, func(pattern string) bool { return pattern[0] != '!' })
			if kind == protocol.DeclareGit && !included && e.value != false {
				patterns = slices.Insert(patterns, 0, ".")
			}
			declare(kind, patterns)
		}
	}
	declare(protocol.DeclareFiles, files)
	declare(protocol.DeclareDirs, folders)
	return declared
}

// readScripts keeps only the fields that are written, since each replaces a shared
// one, and gives null for those that are empty.
func readScripts(scripts mapping) (json.RawMessage, error) {
	if len(scripts) == 0 {
		return nil, nil
	}
	type script struct {
		Key    string                     `json:"key"`
		Fields map[string]json.RawMessage `json:"fields"`
	}
	declared := make([]script, len(scripts))
	for i, e := range scripts {
		task := &protocol.Task{Name: e.key.Value}
		if err := readFields(as[mapping](e.value), task); err != nil {
			return nil, err
		}
		var all map[string]json.RawMessage
		if err := json.Unmarshal(encode(task), &all); err != nil {
			return nil, err
		}
		declared[i] = script{e.key.Value, map[string]json.RawMessage{}}
		for _, field := range as[mapping](e.value) {
			declared[i].Fields[field.key.Value] = all[field.key.Value]
		}
	}
	return encode(declared), nil
}

// readOptions has each option checked now, while its line is known.
func readOptions(options mapping) (map[string]json.RawMessage, error) {
	configured := map[string]json.RawMessage{}
	for _, e := range options {
		if e.value == nil {
			continue
		}
		configured[e.key.Value] = encode(e.value)
		if _, err := config.Resolve(config.Sources{Configured: configured, Getenv: func(string) string { return "" }}); err != nil {
			return nil, faultAt(e.node, "%v", err)
		}
	}
	return configured, nil
}
