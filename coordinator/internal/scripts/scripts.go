// Package scripts turns the package scripts that the root config declares into tasks.
//
// Invariants:
//   - It does no I/O, and changes none of the tasks that it is given.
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
	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
)

// Set is a project's declared scripts.
type Set struct {
	project *project.Project
	// Names holds the names of their tasks, in order and each once.
	Names []string
	// spellings maps a task's name to the scripts that have it.
	spellings map[string][]string
	templates map[target]*protocol.Task
}

// target is a script in one workspace. Without a workspace, it is that script in all of them.
type target struct{ workspace, script string }

// fields are members of a protocol.Task, where null clears one.
type fields map[string]json.RawMessage

// Declare reads the Scripts of a protocol.Loaded.
func Declare(p *project.Project, declared json.RawMessage) (*Set, error) {
	s := &Set{project: p, spellings: map[string][]string{}, templates: map[target]*protocol.Task{}}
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
	for _, entry := range entries {
		t, err := s.parseKey(entry.Key)
		if err != nil {
			return nil, err
		}
		merged[t] = overlay(merged[t], entry.Fields)
		name := graph.TaskName(t.script)
		if s.spellings[name] == nil {
			s.Names = append(s.Names, name)
		}
		if !slices.Contains(s.spellings[name], t.script) {
			s.spellings[name] = append(s.spellings[name], t.script)
		}
	}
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

func overlay(under, over fields) fields {
	both := fields{}
	maps.Copy(both, under)
	maps.Copy(both, over)
	return both
}

// shares reports whether a plain key covers a workspace. The root of a monorepo is
// left out, since its scripts mostly start those of the others.
func (s *Set) shares(workspace string) bool {
	return workspace != protocol.RootWorkspace || len(s.project.Workspaces) == 1
}

func (s *Set) parseKey(key string) (target, error) {
	t := target{script: key}
	if owner, script, specific := strings.Cut(key, "#"); specific {
		w := s.project.Find(owner)
		if w == nil {
			return t, protocol.Failf(protocol.ConfigurationError,
				`The package script "%s" names no workspace. Put a package's name, a workspace's path or // before the #.`, key)
		}
		t = target{w.ID, script}
	}
	if name := graph.TaskName(t.script); !graph.ValidName(name) {
		return t, protocol.Failf(protocol.ConfigurationError, `The package script "%s" cannot be a task. Its name must `+
			`hold only letters, numbers, "-", ":" and "_", start with a letter and end with a letter or a number.`, key)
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
	task.Name, task.Script, task.Body, task.Type = graph.TaskName(script), true, protocol.BodyGo, "ScriptTask"
	task.DependsOn = s.references(task.DependsOn)
	task.Options, err = json.Marshal(map[string]string{"script": script, "manager": s.project.Manager})
	return task, err
}

// references turns each dependency that is a script's own name, or package#script, into the name of its task.
func (s *Set) references(dependsOn []string) []string {
	references := slices.Clone(dependsOn)
	for i, reference := range references {
		if owner, script, specific := strings.Cut(reference, "#"); specific {
			if w := s.project.Find(owner); w != nil {
				owner = w.ID
			}
			references[i] = owner + ":" + graph.TaskName(script)
		} else if name := graph.TaskName(reference); slices.Contains(s.spellings[name], reference) {
			references[i] = name
		}
	}
	return references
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
func (s *Set) task(w *project.Workspace, present map[string]bool, name string) (task *protocol.Task) {
	var first string
	for _, script := range s.spellings[name] {
		template := s.lookup(w.ID, script)
		if template == nil || !present[script] {
			continue
		}
		if task != nil {
			task.Invalid = fmt.Sprintf(`The scripts "%s" and "%s" of %s would both be the task %s. Please rename one.`,
				first, script, w.Manifest.File, name)
			break
		}
		placed := *template
		placed.ID, placed.Workspace = w.ID+":"+name, w.ID
		placed.Inputs, placed.Outputs = anchor(placed.Inputs, w.Path), anchor(placed.Outputs, w.Path)
		task, first = &placed, script
	}
	return task
}

// anchor makes the patterns that start at the root, with "//", relative to a workspace.
func anchor(declarations []protocol.Declaration, path string) []protocol.Declaration {
	rooted := func(pattern string) bool { return strings.HasPrefix(strings.TrimPrefix(pattern, "!"), "//") }
	anyRooted := func(d protocol.Declaration) bool { return slices.ContainsFunc(d.Patterns, rooted) }
	if !slices.ContainsFunc(declarations, anyRooted) {
		return declarations
	}
	up := "./"
	if path != "." {
		up = strings.Repeat("../", strings.Count(path, "/")+1)
	}
	declarations = slices.Clone(declarations)
	for i := range declarations {
		patterns := slices.Clone(declarations[i].Patterns)
		for j, pattern := range patterns {
			if rooted(pattern) {
				patterns[j] = strings.Replace(pattern, "//", up, 1)
			}
		}
		declarations[i].Patterns = patterns
	}
	return declarations
}

// refine gives a script's task the fields that a workspace's own config sets.
func (s *Set) refine(task, own *protocol.Task) {
	taskfield.Override(task, own)
	if own.DependsOn != nil {
		task.DependsOn = s.references(own.DependsOn)
	}
	task.Invalid = cmp.Or(own.Invalid, task.Invalid)
	if own.WorkingDir != "" {
		task.Invalid = "Task " + task.Name +
			" is a package script, which runs in its package's folder, so it cannot have a workingDir."
	}
}
