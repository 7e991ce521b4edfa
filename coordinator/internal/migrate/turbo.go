package migrate

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/project"
)

// turbo translates the turbo.json files of a project.
type turbo struct {
	*migration
	root   *turboFile
	files  map[*workspace]*turboFile
	chains map[*workspace][]*turboFile
	// named holds the workspaces by the names that turbo.json has for them.
	named map[string]*workspace
	// anyPackage stands for a package that is yet to be added, and gives the plain keys.
	anyPackage *workspace
	// scripts holds the names of all tasks, sorted.
	scripts []string
	// needed holds the scripts that a task depends on.
	needed                 map[string]bool
	globalGlobs, globalEnv []string
	// transit is the dependency that stands for the files of a package's libraries.
	transit string
	// skipTools is false if an input is inside node_modules, and lostGlobal is true if a global input
	// cannot be carried over.
	skipTools, lostGlobal bool
}

func (m *migration) followTurbo(root *turboFile) error {
	t := &turbo{
		migration: m, root: root, files: map[*workspace]*turboFile{}, chains: map[*workspace][]*turboFile{},
		named:      map[string]*workspace{rootKey: m.workspaces[0]},
		needed:     map[string]bool{},
		anyPackage: &workspace{Workspace: &project.Workspace{Path: "\x00/\x00"}},
	}
	if err := t.readFiles(); err != nil {
		return err
	}
	// A root script that turbo runs as a task of its own stays one, unless it would start turbo again.
	for script := range m.runnerScripts {
		line := m.rootLines[script]
		if root.tool == "" && root.Tasks[rootKey+"#"+script] != nil && !slices.ContainsFunc(commands(line), isTurbo) {
			m.workspaces[0].scripts[script] = line
			delete(m.runnerScripts, script)
		}
	}
	t.shareGlobals()
	t.chooseTransit()
	for _, script := range t.scripts {
		each := map[*workspace]*task{}
		for _, w := range m.workspaces {
			if definition := t.definition(w, script); definition != nil && !w.leftOut(script) {
				each[w] = t.translate(w, script, definition)
			} else if w.scripts[script] != "" && root.tool == "" {
				m.note("These scripts are left out, since turbo.json has their task only for other packages: %s.", w.key+"#"+script)
			}
		}
		var common *task
		if definition := t.definition(t.anyPackage, script); definition != nil {
			common = t.translate(t.anyPackage, script, definition)
		}
		m.declare(script, common, each)
	}
	// declareOthers gets only the scripts that are left.
	for _, w := range m.workspaces {
		maps.DeleteFunc(w.scripts, func(script, _ string) bool { return slices.Contains(t.scripts, script) })
	}
	if root.tool == "" {
		m.note("Tasks see every variable, which turbo's strict mode prevents. "+
			"List all that a result depends on in Inputs.env().", "")
	}
	return nil
}

func isTurbo(command []string) bool {
	return program(command) == "turbo" || program(command) == "nadle"
}

func (w *workspace) leftOut(script string) bool { return w.all[script] != w.scripts[script] }

func (t *turbo) readFiles() (err error) {
	all := []*turboFile{t.root}
	for _, w := range t.workspaces[1:] {
		t.named[w.name], t.named[w.key] = w, w
		if t.root.tool != "" {
			continue
		}
		if t.files[w], err = readTurbo(w.Dir); err != nil {
			return err
		}
		if t.files[w] != nil {
			all = append(all, t.files[w])
		}
	}
	for _, w := range t.workspaces {
		if _, err := t.chain(w, nil); err != nil {
			return err
		}
	}
	t.carrySettings(t.root)
	for _, file := range all {
		for _, key := range slices.Sorted(maps.Keys(file.unsupported)) {
			t.note("These keys of "+cmp.Or(file.tool, "turbo.json")+" are not carried over: %s.", key)
		}
		for _, key := range slices.Sorted(maps.Keys(file.Tasks)) {
			switch owner, script := splitKey(key); {
			case owner != "" && t.named[owner] == nil:
				t.note("These tasks of turbo.json name no package, and are left out: %s.", key)
			default:
				t.scripts = appendNew(t.scripts, script)
				for _, reference := range file.Tasks[key].DependsOn {
					_, needed := splitKey(strings.TrimPrefix(reference, "^"))
					t.needed[needed] = true
				}
			}
		}
	}
	slices.Sort(t.scripts)
	return nil
}

func splitKey(key string) (owner, script string) {
	if owner, script, specific := strings.Cut(key, "#"); specific {
		return owner, script
	}
	return "", key
}

// definition returns nil if turbo has no such task in w. In the root's file,
// package#task replaces the plain key whole; a package's file merges into either.
func (t *turbo) definition(w *workspace, script string) *turboTask {
	definition := t.root.Tasks[script]
	switch {
	case w.key == rootKey && len(t.workspaces) > 1:
		return t.root.Tasks[rootKey+"#"+script]
	case w.key == rootKey:
		return cmp.Or(t.root.Tasks[rootKey+"#"+script], definition)
	case w != t.anyPackage:
		definition = cmp.Or(t.root.Tasks[w.key+"#"+script], t.root.Tasks[w.name+"#"+script], definition)
	}
	for _, file := range t.chains[w] {
		definition = file.Tasks[script].over(definition)
	}
	return definition
}

// splitVariables takes out the $NAME items, by which version 1 named variables.
func splitVariables(list []string) (others, variables []string) {
	for _, item := range list {
		if name, ok := strings.CutPrefix(item, "$"); ok && !strings.Contains(name, "$") {
			variables = append(variables, name)
		} else {
			others = append(others, item)
		}
	}
	return others, variables
}

func (t *turbo) shareGlobals() {
	globs, variables := splitVariables(slices.Concat(t.root.GlobalDependencies, t.root.GlobalDotEnv, t.root.Global.Inputs))
	for i, glob := range globs {
		pattern := strings.TrimPrefix(glob, "!")
		globs[i] = glob[:len(glob)-len(pattern)] + turboRoot + strings.TrimPrefix(pattern, turboRoot)
	}
	var taskGlobs, taskEnv []string
	for _, script := range t.scripts {
		for _, w := range t.workspaces {
			if definition := t.definition(w, script); definition != nil {
				lists, _ := definition.inputLists()
				taskGlobs = append(taskGlobs, included(slices.Concat(lists...), placeIn(w.Path))...)
				taskEnv = append(taskEnv, included(definition.Env, variable)...)
			}
		}
	}
	variables = t.safeExclusions(slices.Concat(variables, t.root.GlobalEnv, t.root.Global.Env), taskEnv, variable)
	t.shared.env, t.globalEnv = append(t.shared.env, variables...), included(variables, variable)
	t.globalGlobs = included(globs, placeIn("."))
	t.skipTools = !slices.ContainsFunc(slices.Concat(taskGlobs, t.globalGlobs), func(glob string) bool {
		return strings.Contains(glob, "node_modules") || strings.Contains(glob, ".git/")
	})
	if refused, ok := t.addGlobs(&t.shared, t.safeExclusions(globs, taskGlobs, placeIn(".")), t.skipTools); !ok {
		t.lostGlobal = true
		t.note("Nothing is cached, since this global input cannot be carried over: %s.", refused)
	}
}

func (t *turboTask) cached() bool {
	return !isFalse(t.Cache) && !isTrue(t.Persistent) && !isTrue(t.Interactive)
}

func (t *turbo) translate(w *workspace, script string, definition *turboTask) *task {
	result := &task{cached: definition.cached() && !t.lostGlobal, extras: definition.extras}
	// A script that a task waits for ends, whatever its name, unless its line shows that it does not.
	line := w.scripts[script]
	if definition.Persistent == nil && !t.needed[script] || !t.needed[script] && watches(script, line) || neverEnds(line) {
		result.addPurpose(script, line)
	}
	result.service = result.service || isTrue(definition.Persistent)
	result.cached = result.cached && !watches(script, line)
	if line = t.withCalled(w, script); result.cached && deploys(script, line) {
		result.cached = false
		t.note("These tasks are not cached, since they seem to deploy or publish: %s.", script)
	}
	result.auto = t.auto && definition.cached() && mayBeObserved(script, line)
	result.interactive = result.interactive || isTrue(definition.Interactive)
	if definition.Description != nil {
		result.description = *definition.Description
	}
	references, variables := splitVariables(definition.DependsOn)
	for _, reference := range definition.With {
		switch spelled := t.reference(w, reference); {
		case spelled == "":
			t.note("These tasks of a \"with\" are left out: %s.", reference)
		case result.service:
			result.with = append(result.with, spelled)
		default:
			// A task that ends can only depend on a service, which then runs for as long as it does.
			result.dependsOn = append(result.dependsOn, spelled)
		}
	}
	for _, reference := range references {
		if spelled := t.reference(w, reference); spelled != "" {
			result.dependsOn = append(result.dependsOn, spelled)
		} else {
			result.cached, result.auto = false, false
			t.note("These tasks lose a dependency that is left out, and so are not cached: %s.",
				script+" ("+reference+")")
		}
	}
	// Even a task that always runs tells its dependents through its outputs what it did.
	_, outputsOK := t.addGlobs(&result.outputs, definition.Outputs, false)
	if outputsOK = outputsOK && result.outputs.git == nil; !outputsOK {
		result.outputs = declarations{}
	}
	if !result.cached {
		return result
	}
	lists, understood := definition.inputLists()
	b := t.indirect(w, references, slices.Contains(slices.Concat(lists...), turboDefault))
	result.dependsOn = append(result.dependsOn, b.dependsOn...)
	ownEnv := t.safeExclusions(slices.Concat(definition.Env, variables), slices.Concat(t.globalEnv, b.env), variable)
	result.inputs.env = slices.Concat(ownEnv, b.env)
	_, inputsOK := t.addGlobs(&result.inputs, t.joinLists(w, append(lists, b.globs)), t.skipTools)
	if result.cached = understood && inputsOK && outputsOK; !result.cached {
		t.note("These tasks are not cached, since one of their inputs or outputs cannot be carried over: %s.", script)
		return result
	}
	if script == "build" && definition.Outputs == nil && w.scripts[script] != "" && t.root.tool == "" {
		t.note("As under turbo, these tasks have no outputs, so a cache hit restores nothing: %s.", script)
	}
	// A check follows imports into libraries, and turbo would miss an edit there. A
	// task that names both what it reads and what it writes is left as it is.
	exact := (result.inputs.git == nil && len(definition.Outputs) > 0 || t.root.tool != "") && !definition.readsLibraries
	if w.key != rootKey && t.transit != "" && !exact && !t.looksUpstream(w, script, map[string]bool{}) {
		result.dependsOn = append(result.dependsOn, t.transit)
		t.comments = append(t.comments, literal(t.transit)+" is no script, so it adds no order: "+
			"it puts the files of a package's libraries into the key.")
	}
	return result
}

// joinLists makes one list of a task's lists of inputs.
func (t *turbo) joinLists(w *workspace, lists [][]string) (globs []string) {
	for i, list := range lists {
		others := included(slices.Concat(slices.Concat(lists[:i], lists[i+1:])...), placeIn(w.Path))
		globs = append(globs, t.safeExclusions(list, append(others, t.globalGlobs...), placeIn(w.Path))...)
	}
	return globs
}

// reference returns an item of dependsOn as the config spells it, or "" if the config lacks what it names.
func (t *turbo) reference(w *workspace, reference string) string {
	name, caret := strings.CutPrefix(reference, "^")
	owner, script := splitKey(name)
	if owner != "" {
		w = t.named[owner]
	}
	switch {
	case w == nil || !slices.Contains(t.scripts, script) || caret && owner != "" || !caret && w.leftOut(script):
		return ""
	case owner != "":
		return w.key + "#" + script
	}
	return reference
}
