// Package scripts turns the package scripts that the root config declares into tasks.
//
// Invariants:
//   - It reads only the package manager's settings, and changes none of the tasks that it is given.
//   - A declaration is decoded once, however many workspaces share it. Their tasks
//     share its lists, so nobody may change those.
//   - No task holds the project's path.
package scripts

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/internal/runscript"
	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
)

// Set is a project's declared scripts.
type Set struct {
	project *project.Project
	// Names holds the names of their tasks, in order and each once.
	Names []string
	// TaskNames maps each script to the name of its task.
	TaskNames map[string]string
	// spellings maps a task's name to the scripts that have it.
	spellings map[string][]string
	templates map[target]*protocol.Task
	// commands holds the templates that bring their own line, and so need no script.
	commands map[*protocol.Task]bool
	// settings stands for the package manager's settings in the tasks' keys.
	settings string
}

// target is a script in one workspace. Without a workspace, it is that script in all of them.
type target struct{ workspace, script string }

// fields are members of a protocol.Task, where null clears one.
type fields map[string]json.RawMessage

// Declare reads the Scripts of a protocol.Loaded.
func Declare(p *project.Project, declared json.RawMessage) (*Set, error) {
	s := &Set{
		project: p, TaskNames: map[string]string{}, spellings: map[string][]string{},
		templates: map[target]*protocol.Task{}, commands: map[*protocol.Task]bool{},
	}
	if len(declared) == 0 {
		return s, nil
	}
	var entries []struct {
		Key    string `json:"key"`
		Fields fields `json:"fields"`
	}
	if err := json.Unmarshal(declared, &entries); err != nil {
		return nil, fmt.Errorf("cannot read the declared package scripts: %w", err)
	}
	merged := map[target]fields{}
	var scripts []string
	for _, entry := range entries {
		t, err := s.parseKey(entry.Key)
		if err != nil {
			return nil, err
		}
		merged[t] = overlay(merged[t], entry.Fields)
		if s.TaskNames[t.script] == "" {
			s.TaskNames[t.script], scripts = graph.TaskName(t.script), append(scripts, t.script)
		}
	}
	s.name(scripts)
	s.settings = runscript.ProjectKey(p.Manager, p.Root, p.ReadSettings)
	for t, own := range merged {
		if s.shares(t.workspace) {
			own = overlay(merged[target{script: t.script}], own)
		}
		var err error
		if s.templates[t], err = s.template(t.script, own); err != nil {
			return nil, fmt.Errorf("cannot read the fields of the package script %s: %w", t.script, err)
		}
	}
	return s, nil
}

// name gives each script its task's name. Where one package has two scripts of one such name, as in a:b and a-b, the
// name goes to the script that is spelled like it, or else to the first.
func (s *Set) name(scripts []string) {
	for _, script := range scripts {
		name := s.TaskNames[script]
		rivals := s.spellings[name]
		if s.TaskNames[name] == name {
			rivals = append(slices.Clip(rivals), name)
		}
		if script != name && len(rivals) > 0 && slices.ContainsFunc(s.project.Workspaces, func(w *project.Workspace) bool {
			present := w.Scripts()
			return present[script] && slices.ContainsFunc(rivals, func(rival string) bool { return present[rival] })
		}) {
			name = graph.DistinctName(name, script)
		}
		if s.spellings[name] == nil {
			s.Names = append(s.Names, name)
		}
		s.TaskNames[script], s.spellings[name] = name, append(s.spellings[name], script)
	}
}

// HasScript reports whether any package.json has a script, declared or not.
func (s *Set) HasScript(script string) bool {
	return slices.ContainsFunc(s.project.Workspaces, func(w *project.Workspace) bool { return w.Scripts()[script] })
}

func overlay(under, over fields) fields {
	both := fields{}
	maps.Copy(both, under)
	maps.Copy(both, over)
	return both
}

// shares reports whether a plain key covers a workspace. The root of a monorepo is
// left out, since its scripts mostly start those of the others.
func (s *Set) shares(workspace string) bool {
	isPackage := func(w *project.Workspace) bool { return w.Manifest != nil }
	return workspace != protocol.RootWorkspace || !slices.ContainsFunc(s.project.Workspaces[1:], isPackage)
}

func (s *Set) parseKey(key string) (target, error) {
	t := target{script: key}
	if owner, script, specific := strings.Cut(key, "#"); specific {
		w := s.project.Find(owner)
		if w == nil && s.HasScript(key) {
			return t, nil
		} else if w == nil {
			return t, protocol.Failf(protocol.ConfigurationError,
				`The package script "%s" names no workspace. Put a package's name, a workspace's path or // before the #.`, key)
		}
		t = target{w.ID, script}
	}
	return t, nil
}

// template returns a script's task, still without an id or a workspace.
func (s *Set) template(script string, own fields) (*protocol.Task, error) {
	task := &protocol.Task{}
	text, err := json.Marshal(own)
	if err == nil {
		err = json.Unmarshal(text, task)
	}
	if err != nil {
		return nil, err
	}
	taskfield.NoteUnset(task, own)
	task.Name, task.Script, task.DependsOn = s.TaskNames[script], true, s.references(task.DependsOn)
	task.Service = s.service(task.Service)
	options := map[string]string{"script": script, "manager": s.project.Manager}
	if s.settings != "" {
		options["settings"] = s.settings
	}
	var command *string
	if json.Unmarshal(own["command"], &command) == nil && command != nil {
		s.commands[task], options["command"] = true, *command
		if *command == "" {
			return task, nil
		}
	}
	task.Body, task.Type = protocol.BodyGo, "ScriptTask"
	task.Options, err = json.Marshal(options)
	return task, err
}

// references turns each dependency that is a script's own name, or package#script, into the name of its task.
func (s *Set) references(dependsOn []string) []string {
	references := slices.Clone(dependsOn)
	for i, reference := range references {
		if name, declared := s.TaskNames[reference]; declared {
			references[i] = name
		} else if owner, script, specific := strings.Cut(reference, "#"); specific && reference[0] != '^' {
			if w := s.project.Find(owner); w != nil {
				owner = w.ID
			}
			references[i] = owner + ":" + cmp.Or(s.TaskNames[script], graph.TaskName(script))
		}
	}
	return references
}

// service returns a copy in which With holds the names of tasks.
func (s *Set) service(declared *protocol.Service) *protocol.Service {
	if declared == nil {
		return nil
	}
	service := *declared
	service.With = s.references(service.With)
	return &service
}

func (s *Set) lookup(workspace, script string) *protocol.Task {
	if template := s.templates[target{workspace, script}]; template != nil || !s.shares(workspace) {
		return template
	}
	return s.templates[target{script: script}]
}

// DependsOn returns what a task would depend on in a workspace that lacks its script.
func (s *Set) DependsOn(workspace, name string) []string {
	for _, script := range s.spellings[name] {
		if template := s.lookup(workspace, script); template != nil {
			return template.DependsOn
		}
	}
	return nil
}

// Tasks returns the registered tasks, and then those of the scripts. A registered
// task replaces a script's task of the same name. If it has no body, it only overrides that task's fields.
func (s *Set) Tasks(registered []*protocol.Task) []*protocol.Task {
	if len(s.Names) == 0 {
		return registered
	}
	tasks := slices.Clone(registered)
	places := make(map[string]int, len(tasks))
	for i, task := range tasks {
		places[task.ID] = i
	}
	for _, w := range s.project.Workspaces {
		present := w.Scripts()
		for _, name := range s.Names {
			task := s.task(w, present, name)
			if task == nil {
				continue
			}
			switch i, taken := places[task.ID]; {
			case !taken:
				tasks = append(tasks, task)
			case tasks[i].Body == protocol.BodyNone:
				s.refine(task, tasks[i])
				tasks[i] = task
			}
		}
	}
	return tasks
}

// task returns nil if the workspace has no declared script of that name.
func (s *Set) task(w *project.Workspace, present map[string]bool, name string) *protocol.Task {
	for _, script := range s.spellings[name] {
		if template := s.lookup(w.ID, script); template != nil && (present[script] || s.commands[template]) {
			placed := *template
			placed.ID, placed.Workspace = w.ID+":"+name, w.ID
			return &placed
		}
	}
	return nil
}

// refine gives a script's task the fields that a workspace's own config sets.
func (s *Set) refine(task, own *protocol.Task) {
	taskfield.Override(task, own)
	task.Unset = slices.Concat(task.Unset, own.Unset)
	if own.DependsOn != nil {
		task.DependsOn = s.references(own.DependsOn)
	}
	task.Service = s.service(task.Service)
	task.Invalid, task.UnknownFields = cmp.Or(own.Invalid, task.Invalid), own.UnknownFields
	if own.WorkingDir != "" {
		task.Invalid = "Task " + task.Name +
			" is a package script, which runs in its package's folder, so it cannot have a workingDir."
	}
}
