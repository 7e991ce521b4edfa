// Package yamlconfig reads nadle.config.yaml, which docs/reference/yaml.md describes.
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
	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
)

// Config is what one file defines.
type Config struct {
	protocol.Loaded
	Links []Link
	// Defaults is nil if there are none.
	Defaults *Defaults
}

// Load returns what a workspace's config defines. The file's path is absolute. Its error is a *protocol.Failure.
func Load(file, workspaceID string) (*Config, error) {
	loaded := &Config{Loaded: protocol.Loaded{Sources: map[string][]string{workspaceID: {file}}}}
	if err := configLayout().load(file, workspaceID, loaded); err != nil {
		return nil, failureIn(file, err)
	}
	return loaded, nil
}

func (l *layout) load(file, workspace string, loaded *Config) error {
	document, err := readDocument(file)
	if err != nil {
		return err
	}
	value, err := read(l.config, document, "")
	if err != nil {
		return err
	}
	top := as[mapping](value)
	scripts, configure := top.find("scripts"), top.find("configure")
	for _, e := range []entry{scripts, configure, top.find("workspaces"), top.find("defaults")} {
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
	for _, name := range words(top.find("links").value) {
		loaded.Links = append(loaded.Links, Link{name, top.find("links").key.Line})
	}
	if loaded.Defaults, err = l.readDefaults(as[mapping](top.find("defaults").value)); err != nil {
		return err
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

func (l *layout) readTask(e entry, workspace string) (*protocol.Task, error) {
	name, fields := e.key.Value, as[mapping](e.value)
	if !graph.ValidName(name) {
		const rule = "hold only letters, digits and dashes, start with a letter and not end with a dash"
		f := faultAt(e.key, "the task name %s must %s", quote(name), rule)
		if respelled := graph.TaskName(name); graph.ValidName(respelled) {
			f.hint = "Did you mean " + respelled + "?"
		}
		return nil, f
	}
	task := &protocol.Task{ID: workspace + ":" + name, Name: name, Workspace: workspace}
	if err := readFields(fields, task); err != nil {
		return nil, err
	}
	if err := l.readBody(fields.find("run"), fields.find("options"), task); err != nil {
		return nil, err
	}
	if task.Shell != nil && task.Body != protocol.BodyNone && task.Type != "ShellTask" {
		return nil, faultAt(fields.find("shell").key, "tasks.%s has a shell, but %s needs none", name, task.Type)
	}
	return task, nil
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
	i := slices.IndexFunc(l.builtins.Members, func(builtin shape.Member) bool { return builtin.Name == line })
	switch {
	case i >= 0 && options.value == nil:
		return faultAt(run.node, "%s needs the key \"options\"", line)
	case i >= 0:
		checked, err := read(l.builtins.Members[i].Shape, options.node, "tasks."+task.Name+".options")
		task.Type, task.Options = line, encode(checked)
		return err
	case options.value == nil:
		task.Type, task.Options = "ShellTask", encode(map[string]string{"line": line})
		return nil
	case run.value == nil:
		return faultAt(options.key, "tasks.%s has options, but no run", task.Name)
	}
	return faultAt(run.node, "tasks.%s has options, but %s is not a built-in", task.Name, quote(line)).
		withHint(suggestKey(l.builtins, line))
}

func readFields(fields mapping, task *protocol.Task) error {
	// Each limit is parsed alone, so that an error has its line.
	for _, e := range as[mapping](fields.find("limits").value) {
		var limits protocol.Limits
		_ = json.Unmarshal(encode(mapping{e}), &limits) // Its shape comes from this struct.
		if _, err := limits.Parse(); err != nil {
			return faultAt(e.node, "%s has %v", task.Name, err)
		}
	}
	for _, e := range as[mapping](fields.find("params").value) {
		if !taskparam.ValidName(e.key.Value) {
			return faultAt(e.key, "the param %s must hold only letters, digits and _, and not start with a digit",
				quote(e.key.Value))
		}
	}
	shell := fields.find("shell")
	if task.Shell = words(shell.value); len(task.Shell) == 1 {
		task.Shell = strings.Fields(task.Shell[0])
	}
	for _, e := range []entry{shell, fields.find("run")} {
		if e.key != nil && e.value == nil {
			task.Unset = append(task.Unset, e.key.Value)
		}
	}
	return taskfield.YAML().Store(fields, task)
}

// readScripts keeps only the fields that are written, since each replaces a shared one. An empty field becomes null.
func readScripts(scripts mapping) (json.RawMessage, error) {
	if len(scripts) == 0 {
		return nil, nil
	}
	declared := make([]map[string]any, len(scripts))
	for i, e := range scripts {
		if err := readFields(as[mapping](e.value), &protocol.Task{Name: e.key.Value}); err != nil {
			return nil, err
		}
		fields := taskfield.YAML().Convert(e.value)
		if command := as[mapping](e.value).find("command"); command.key != nil {
			fields["command"] = command.value
		}
		declared[i] = map[string]any{"key": e.key.Value, "fields": fields}
	}
	return encode(declared), nil
}

// readOptions checks each option now, while its line is known.
func readOptions(options mapping) (map[string]json.RawMessage, error) {
	configured := map[string]json.RawMessage{}
	for _, e := range options {
		if e.value == nil {
			continue
		}
		configured[e.key.Value] = encode(e.value)
		sources := config.Sources{Configured: configured, Getenv: func(string) string { return "" }}
		if _, err := config.Resolve(sources); err != nil {
			return nil, faultAt(e.node, "%v", err)
		}
	}
	return configured, nil
}
