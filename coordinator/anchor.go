package coordinator

import (
	"bytes"
	"encoding/json"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// anchor makes relative each of a task's paths and patterns that starts at the root, with "//", so that no task holds
// the project's path. It reports whether there was any, and changes no list that the task shares.
func (st *state) anchor(task *protocol.Task) bool {
	a := &anchoring{root: st.project.Root, from: st.project.Workspace(task.Workspace).Dir}
	task.WorkingDir, task.Plugin = a.path(task.WorkingDir), a.path(task.Plugin)
	task.EnvFile, task.Path = a.paths(task.EnvFile), a.paths(task.Path)
	if task.Sandbox != nil {
		allowance := *task.Sandbox
		allowance.Read, allowance.Write = a.paths(allowance.Read), a.paths(allowance.Write)
		task.Sandbox = &allowance
	}
	a.from = st.workingDir(task)
	if handlesFiles(task) && bytes.Contains(task.Options, []byte("//")) {
		var options map[string]any
		decoder := json.NewDecoder(bytes.NewReader(task.Options))
		decoder.UseNumber()
		if found := a.found; decoder.Decode(&options) == nil && a.options(options) != nil && a.found > found {
			if a.needsRoot {
				options["//"] = a.path("//")
			}
			task.Options, _ = json.Marshal(options) // They were decoded from JSON.
		}
	}
	a.escape = true
	task.Inputs, task.Outputs = a.declarations(task.Inputs), a.declarations(task.Outputs)
	return a.found > 0
}

// handlesFiles reports whether a task is a built-in that works on files and starts no command.
func handlesFiles(task *protocol.Task) bool {
	types := []string{"CopyTask", "MoveTask", "SyncTask", "DeleteTask", "ZipTask", "UnzipTask", "DownloadTask"}
	return task.Body == protocol.BodyGo && task.Plugin == "" && slices.Contains(types, task.Type)
}

// anchoring rewrites paths to start at the folder from. With escape they are patterns.
type anchoring struct {
	root, from string
	escape     bool
	found      int
	// needsRoot says that a built-in has a pattern to rewrite itself, since it starts at one of its folders.
	needsRoot bool
}

func isRooted(path string) bool { return rootMarks(path) != nil }

// rootMarks returns the index of each "//" with which a path starts, or one of its alternatives, as in "{//a,b}".
func rootMarks(path string) (marks []int) {
	// leading says for each open brace whether only braces come before it.
	var leading []bool
	atStart := true
	for i := len(path) - len(strings.TrimPrefix(path, "!")); i < len(path) && (atStart || len(leading) > 0); i++ {
		if atStart && strings.HasPrefix(path[i:], "//") {
			marks = append(marks, i)
		}
		switch c, last := path[i], len(leading)-1; {
		case c == '{':
			leading = append(leading, atStart)
		case c == ',' && last >= 0:
			atStart = leading[last]
		case c == '}' && last >= 0:
			leading, atStart = leading[:last], false
		case c == '\\':
			i, atStart = i+1, false
		default:
			atStart = false
		}
	}
	return marks
}

func (a *anchoring) path(path string) string {
	if !isRooted(path) {
		return path
	}
	a.found++
	up, _ := filepath.Rel(a.from, a.root) // Both are absolute.
	if a.escape && strings.Trim(up, "./") != "" {
		up = fileset.Escape(up)
	}
	for _, i := range slices.Backward(rootMarks(path)) {
		path = path[:i] + up + path[i+1:]
	}
	return path
}

func (a *anchoring) paths(paths []string) []string {
	if slices.ContainsFunc(paths, isRooted) {
		paths = slices.Clone(paths)
		for i, path := range paths {
			paths[i] = a.path(path)
		}
	}
	return paths
}

func (a *anchoring) declarations(declarations []protocol.Declaration) []protocol.Declaration {
	anyRooted := func(d protocol.Declaration) bool {
		return slices.ContainsFunc(d.Patterns, isRooted) || d.Otherwise != nil
	}
	if slices.ContainsFunc(declarations, anyRooted) {
		declarations = slices.Clone(declarations)
		for i, d := range declarations {
			declarations[i].Patterns, declarations[i].Otherwise = a.paths(d.Patterns), a.declarations(d.Otherwise)
		}
	}
	return declarations
}

// options rewrites, in place, those of a built-in's options that are relative to the working directory.
func (a *anchoring) options(value any) any {
	switch value := value.(type) {
	case string:
		return a.path(value)
	case []any:
		for i, item := range value {
			value[i] = a.options(item)
		}
	case map[string]any:
		for _, name := range []string{"from", "dir", "into", "to", "archive", "paths"} {
			if member, set := value[name]; set {
				value[name] = a.options(member)
			}
		}
		for _, name := range []string{"include", "exclude", "preserve"} {
			patterns, _ := value[name].([]any)
			for _, item := range append(patterns, value[name]) {
				if pattern, _ := item.(string); isRooted(pattern) {
					a.found, a.needsRoot = a.found+1, true
				}
			}
		}
	}
	return value
}
