package migrate

import (
	"cmp"
	"encoding/json"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// turboFile is a turbo.json of version 1 or 2.
type turboFile struct {
	Extends            []string              `json:"extends"`
	Tasks              map[string]*turboTask `json:"tasks"`
	Pipeline           map[string]*turboTask `json:"pipeline"`
	GlobalDependencies []string              `json:"globalDependencies"`
	GlobalDotEnv       []string              `json:"globalDotEnv"`
	GlobalEnv          []string              `json:"globalEnv"`
	Global             struct {
		Inputs []string `json:"inputs"`
		Env    []string `json:"env"`
	} `json:"global"`

	// tool names the runner whose config this was made from, and is empty for a real turbo.json.
	file, tool string
	// unsupported holds the members that no task's field stands for.
	unsupported map[string]json.RawMessage
}

// turboTask leaves nil what it does not set.
type turboTask struct {
	DependsOn   []string `json:"dependsOn"`
	Env         []string `json:"env"`
	DotEnv      []string `json:"dotEnv"`
	With        []string `json:"with"`
	Outputs     []string `json:"outputs"`
	Description *string  `json:"description"`
	Cache       *bool    `json:"cache"`
	Persistent  *bool    `json:"persistent"`
	Interactive *bool    `json:"interactive"`
	Extends     *bool    `json:"extends"`
	// Inputs holds globs, and objects that have their own.
	Inputs []any `json:"inputs"`

	// excluded is "extends": false with nothing else.
	excluded bool
	// readsLibraries says that the files of the package's libraries are among its inputs.
	readsLibraries bool
	// noDefault says that without inputs it reads nothing, where turbo would take the package's files.
	noDefault bool
	// tracked says that a block of Wireit declares its files, and cascade holds the dependencies that count in its key.
	tracked bool
	cascade []string
	extras
}

// readTurbo returns nil if dir has no such file.
func readTurbo(dir string) (*turboFile, error) {
	for _, name := range []string{"turbo.json", "turbo.jsonc"} {
		t := &turboFile{file: filepath.Join(dir, name)}
		var keys map[string]json.RawMessage
		var nested struct {
			Tasks, Pipeline map[string]map[string]json.RawMessage
		}
		if found, err := readJSON(t.file, t, &keys, &nested); err != nil {
			return nil, err
		} else if !found {
			continue
		}
		if t.Tasks == nil {
			t.Tasks, nested.Tasks = t.Pipeline, nested.Pipeline
		}
		// Every variable is passed through here, and the other keys steer only turbo's own program.
		const known = "$schema extends tasks pipeline globalDependencies globalDotEnv globalEnv globalPassThroughEnv " +
			"envMode inputs env passThroughEnv global daemon noUpdateNotifier dangerouslyDisablePackageManagerCheck"
		t.noteUnsupported(keys, known)
		var global map[string]json.RawMessage
		_ = json.Unmarshal(keys["global"], &global) // it is absent, or was decoded above
		t.noteUnsupported(global, known)
		for key, fields := range nested.Tasks {
			t.noteUnsupported(fields,
				"dependsOn env dotEnv inputs outputs description cache persistent interactive with extends passThroughEnv")
			task := cmp.Or(t.Tasks[key], &turboTask{})
			task.excluded, t.Tasks[key] = isFalse(task.Extends) && len(fields) == 1, task
		}
		return t, nil
	}
	return nil, nil
}

func (t *turboFile) noteUnsupported(keys map[string]json.RawMessage, known string) {
	if t.unsupported == nil {
		t.unsupported = map[string]json.RawMessage{}
	}
	for key, value := range keys {
		if !isOneOf(key, known) && !isComment(key) {
			t.unsupported[key] = value
		}
	}
}

func isFalse(flag *bool) bool { return flag != nil && !*flag }
func isTrue(flag *bool) bool  { return flag != nil && *flag }

// over returns what a package's definition makes of the inherited one, which may be nil.
func (t *turboTask) over(inherited *turboTask) *turboTask {
	switch {
	case t == nil:
		return inherited
	case t.excluded:
		return nil
	case inherited == nil || isFalse(t.Extends):
		inherited = &turboTask{}
	}
	list := func(inherited, own []string) []string { return extend(inherited, own, turboExtends) }
	return &turboTask{
		DependsOn: list(inherited.DependsOn, t.DependsOn), Env: list(inherited.Env, t.Env),
		DotEnv: list(inherited.DotEnv, t.DotEnv), Inputs: extend(inherited.Inputs, t.Inputs, turboExtends),
		Outputs: list(inherited.Outputs, t.Outputs), With: list(inherited.With, t.With),
		Description: cmp.Or(t.Description, inherited.Description), Cache: cmp.Or(t.Cache, inherited.Cache),
		Persistent: cmp.Or(t.Persistent, inherited.Persistent), Interactive: cmp.Or(t.Interactive, inherited.Interactive),
	}
}

// extend returns own, with the inherited items in place of a marker.
func extend[T any](inherited, own []T, marker string) []T {
	if own == nil {
		return inherited
	}
	if i := slices.IndexFunc(own, func(item T) bool { return any(item) == marker }); i >= 0 {
		return slices.Concat(inherited, own[:i], own[i+1:])
	}
	return own
}

// inputLists returns the lists of globs, each with its own exclusions. It fails on an item that it does not know.
func (t *turboTask) inputLists() (lists [][]string, ok bool) {
	lists = [][]string{nil, t.DotEnv}
	for _, item := range t.Inputs {
		if glob, plain := item.(string); plain {
			lists[0] = append(lists[0], glob)
			continue
		}
		var structured struct {
			Mode         string
			Globs        []string
			WithDefaults bool
		}
		if text, _ := json.Marshal(item); json.Unmarshal(text, &structured) != nil {
			return nil, false
		}
		if structured.WithDefaults {
			structured.Globs = append(structured.Globs, turboDefault)
		}
		// Here all inputs are read after the dependencies, whose outputs are always in the key.
		switch structured.Mode {
		case "startup":
			lists[0] = append(lists[0], structured.Globs...)
		case "jit":
			lists = append(lists, structured.Globs)
		case "dependencyOutputs":
		default:
			return nil, false
		}
	}
	if !t.noDefault && !slices.ContainsFunc(lists[0], isPositive) {
		lists[0] = append(lists[0], turboDefault)
	}
	return lists, true
}

// chain returns the package files that apply to w, in the order in which they do.
func (t *turbo) chain(w *workspace, open []*workspace) (files []*turboFile, err error) {
	own := t.files[w]
	if own == nil {
		return nil, nil
	}
	for _, name := range own.Extends {
		if name == rootKey {
			continue
		}
		parent := t.named[name]
		if t.files[parent] == nil || slices.Contains(open, parent) {
			return nil, protocol.Failf(protocol.ConfigurationError,
				"%s extends %q, which has no turbo.json or extends it in turn.", own.file, name)
		}
		inherited, known := t.chains[parent]
		if !known {
			if inherited, err = t.chain(parent, append(open, w)); err != nil {
				return nil, err
			}
		}
		files = appendNew(files, inherited...)
	}
	t.chains[w] = append(files, own)
	return t.chains[w], nil
}
