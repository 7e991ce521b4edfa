package migrate

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/wildcard"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// nx turns an nx.json and its projects into the turbo.json that would mean the same.
type nx struct {
	*migration
	file nxFile
	// targets holds the names of all projects' targets and scripts.
	targets map[string]bool
	// byWorkspace holds the projects that are workspaces, by their ids.
	byWorkspace map[string]*nxProject
	// hasImplicit says that some project has implicitDependencies.
	hasImplicit bool
}

// readNx returns nil if the project has no nx.json.
func (m *migration) readNx() (*turboFile, error) {
	n := &nx{migration: m, targets: map[string]bool{}, byWorkspace: map[string]*nxProject{}}
	var keys map[string]json.RawMessage
	if found, err := readJSON(filepath.Join(m.project.Root, "nx.json"), &n.file, &keys); !found || err != nil {
		return nil, err
	}
	root := &turboFile{Tasks: map[string]*turboTask{}, tool: "Nx"}
	// The last of these steer only Nx's own program.
	root.noteUnsupported(keys, "$schema namedInputs targetDefaults plugins tasksRunnerOptions "+
		"implicitDependencies cli generators workspaceLayout tui useDaemonProcess neverConnectToCloud analytics "+
		"useInferencePlugins")
	root.GlobalDependencies = slices.Sorted(maps.Keys(n.file.ImplicitDependencies))
	var runner struct {
		Default struct{ Options map[string]json.RawMessage }
	}
	_ = json.Unmarshal(keys["tasksRunnerOptions"], &runner) // it is absent, or was decoded above
	root.noteUnsupported(runner.Default.Options, "cacheableOperations")
	if len(m.workspaces) > 1 && slices.ContainsFunc(m.workspaces[0].uses, isNxPlugin) {
		m.note("Nx also takes dependencies from imports. Here a package must list the others in its package.json.", "")
	}
	for _, plugin := range n.file.Plugins {
		if options, ok := plugin.(map[string]any); ok {
			plugin = options["plugin"]
		}
		m.note("The targets that these Nx plugins infer are not carried over. Give the packages scripts for them: %s.",
			fmt.Sprint(plugin))
	}
	projects, err := m.readProjects()
	if err != nil {
		return nil, err
	}
	names := make([][]string, len(projects))
	for i, p := range projects {
		names[i] = slices.Sorted(maps.Keys(p.Targets))
		n.hasImplicit = n.hasImplicit || p.ImplicitDependencies != nil
		if p.isWorkspace {
			n.byWorkspace[p.ID] = p
			names[i] = appendNew(names[i], slices.Sorted(maps.Keys(p.scripts))...)
		}
		for _, name := range names[i] {
			n.targets[name] = true
		}
	}
	anyPackage := &nxProject{workspace: &workspace{}, isWorkspace: true}
	for _, name := range slices.Sorted(maps.Keys(n.targets)) {
		if target, found := n.defaults(name, ""); found && target.Command == "" && target.Executor == "" {
			root.Tasks[name] = n.translate(anyPackage, name, target)
		}
	}
	gathered := map[string][]string{}
	for i, p := range projects {
		for _, name := range names[i] {
			if t := n.define(p, name); t != nil {
				root.Tasks[p.reference(name)] = t
				if !p.isWorkspace {
					gathered[name] = append(gathered[name], p.reference(name))
				}
			}
		}
	}
	n.gather(root, gathered)
	m.defineTheRest(root)
	return root, nil
}

func isNxPlugin(name string) bool {
	return strings.HasPrefix(name, "@nx/") || strings.HasPrefix(name, "@nrwl/")
}

// gather makes each target's own name run it in the projects that are no workspaces too.
func (n *nx) gather(root *turboFile, references map[string][]string) {
	for name, list := range references {
		key := rootKey + "#" + name
		if root.Tasks[key] == nil {
			root.Tasks[key] = &turboTask{Cache: new(false)}
		}
		t := root.Tasks[key]
		t.DependsOn = append(t.DependsOn, list...)
		if n.workspaces[0].scripts[name] == "" {
			t.command = new("")
			n.workspaces[0].setCommand(name, t)
		}
	}
}

// defaults returns the targetDefaults for an executor, or else for a name.
func (n *nx) defaults(name, executor string) (target nxTarget, found bool) {
	keys := []string{executor, name}
	for _, key := range slices.Sorted(maps.Keys(n.file.TargetDefaults)) {
		if wildcard.Match(key, name) {
			keys = append(keys, key)
		}
	}
	if slices.Contains(n.file.TasksRunnerOptions.Default.Options.CacheableOperations, name) {
		target.Cache, found = new(true), true
	}
	for _, key := range keys {
		raw := n.file.TargetDefaults[key]
		if raw == nil {
			continue
		}
		var list []*nxTarget
		if json.Unmarshal(raw, &list) != nil && json.Unmarshal([]byte("["+string(raw)+"]"), &list) != nil ||
			slices.ContainsFunc(list, func(entry *nxTarget) bool { return entry == nil || entry.Filter != nil }) {
			n.note("These targetDefaults of nx.json are carried over only in part, and their tasks are not cached: %s.", key)
			list = append(list, &nxTarget{Cache: new(false)})
		}
		for _, entry := range list {
			if entry != nil && entry.Filter == nil {
				target = entry.over(target)
			}
		}
		return target, true
	}
	return target, found
}

// define returns a project's task, or nil if Nx says nothing of it or it cannot be carried over.
func (n *nx) define(p *nxProject, name string) *turboTask {
	own := cmp.Or(p.Targets[name], &nxTarget{})
	script := p.script(name)
	if p.IncludedScripts != nil && p.Targets[name] == nil && !slices.Contains(p.IncludedScripts, name) {
		n.note("These scripts are tasks too, although includedScripts hides them from Nx: %s.", p.reference(name))
	}
	executor := cmp.Or(own.Executor, "nx:run-script")
	if own.Command != "" {
		executor = "nx:run-commands"
	}
	base, found := n.defaults(name, executor)
	if !found && p.Targets[name] == nil {
		return nil
	}
	target := own.over(base)
	if own.Executor == "" && own.Command == "" && p.scripts[script] != "" {
		target.Executor, target.Command = "", ""
	}
	maps.Copy(target.Options, target.Configurations[target.DefaultConfiguration])
	for _, configuration := range slices.Sorted(maps.Keys(target.Configurations)) {
		if configuration != target.DefaultConfiguration {
			n.note("These configurations of Nx targets are not carried over: %s.", name+":"+configuration)
		}
	}
	t := n.translate(p, name, target)
	var ok bool
	switch t.command, ok = n.command(p, name, target, t); {
	case !ok:
		n.note("These Nx targets need Nx itself, and are left out. Give each a script or a command: %s.",
			p.Name+":"+name+" ("+cmp.Or(target.Executor, "nx:run-commands")+")")
		if p.scripts[script] == "" {
			p.all[script] = "nx"
		}
		return nil
	case t.command != nil:
		p.setCommand(script, t)
	}
	return t
}

// fromWorkspace turns a path from the root into one from the workspace of the project's tasks.
func (p *nxProject) fromWorkspace(file string) string {
	relative, _ := filepath.Rel(p.Path, path.Join(".", file)) // both are relative to the root
	return relative
}

// interpolate replaces Nx's placeholders, so that paths start at the root.
func (p *nxProject) interpolate(text string, target nxTarget) string {
	pairs := []string{
		"{workspaceRoot}/", "", "{workspaceRoot}", ".", "{projectRoot}", p.folder, "{projectName}", p.Name,
	}
	for key, value := range stringsOf(target.Options) {
		text = strings.ReplaceAll(text, "{options."+key+"}", value)
	}
	return strings.NewReplacer(pairs...).Replace(text)
}

// glob returns a pattern of Nx as turbo would need it. It fails on what differs among projects in the task for all.
func (p *nxProject) glob(pattern string, target nxTarget) (glob string, ok bool) {
	sign := pattern[:len(pattern)-len(strings.TrimPrefix(pattern, "!"))]
	rest, own := strings.CutPrefix(pattern[len(sign):]+"/", "{projectRoot}/")
	rest = cmp.Or(strings.TrimSuffix(rest, "/"), ".")
	if p.folder == "" && strings.Contains(rest, "{project") {
		return "", false
	}
	switch rest = p.interpolate(rest, target); {
	case !own:
		rest = turboRoot + rest
	case !p.isWorkspace:
		rest = turboRoot + fileset.Escape(p.folder) + "/" + rest
	}
	return sign + rest, !strings.Contains(rest, "{options.")
}

func (n *nx) translate(p *nxProject, name string, target nxTarget) *turboTask {
	t := &turboTask{
		Cache: new(isTrue(target.Cache)), Persistent: target.Continuous, Description: target.Metadata.Description,
	}
	if text, _ := target.ReadyWhen.(string); text != "" {
		t.ready = "{ log: " + literal(text) + " }"
	} else if target.ReadyWhen != nil {
		n.note("These Nx targets count as ready once started. Give their service a ready field: %s.", name)
	}
	if isFalse(target.Parallelism) {
		n.note("These Nx targets may now run beside others. Give them a mutex if that does harm: %s.", name)
	}
	if target.SyncGenerators != nil {
		n.note("The syncGenerators of these Nx targets do not run: %s.", name)
	}
	for _, item := range target.DependsOn {
		t.DependsOn = appendNew(t.DependsOn, n.references(p, item)...)
	}
	outputs := target.Outputs
	switch {
	case outputs != nil || !isTrue(t.Cache):
	case target.Options["outputPath"] != nil:
		outputs = []any{"{options.outputPath}"}
	case name == "build" || name == "prepare":
		outputs = []any{"dist/{projectRoot}", "{projectRoot}/dist", "{projectRoot}/build", "{projectRoot}/public"}
	}
	for _, output := range outputs {
		if glob, ok := p.glob(fmt.Sprint(output), target); ok {
			t.Outputs = append(t.Outputs, glob)
		} else if p.folder == "" {
			t.Cache = new(false)
		}
	}
	inputs := target.Inputs
	if inputs == nil {
		inputs = []any{"default", "^default"}
	}
	if isTrue(t.Cache) && !n.addInputs(t, p, inputs, nil) {
		t.Cache = new(false)
		if p.folder != "" {
			n.note("These tasks are not cached, since one of their inputs or outputs cannot be carried over: %s.", name)
		}
	}
	return t
}

// references returns what an item of dependsOn stands for. Like Nx, it skips a target that no project has.
func (n *nx) references(p *nxProject, item any) (references []string) {
	var dependency struct {
		Target          string
		Dependencies    bool
		Projects        any
		Params, Options string
	}
	if text, ok := item.(string); ok {
		dependency.Target, dependency.Dependencies = strings.CutPrefix(text, "^")
		if owner, target, _ := strings.Cut(text, ":"); !n.targets[text] && n.nxProjects[owner] != nil {
			dependency.Projects, dependency.Target = owner, target
		}
	} else if text, err := json.Marshal(item); err == nil {
		_ = json.Unmarshal(text, &dependency) // any other value names no target
	}
	patterns, listed := dependency.Projects.([]any)
	if !listed && dependency.Projects != nil && dependency.Projects != "self" && dependency.Projects != "dependencies" {
		patterns = []any{dependency.Projects}
	}
	upstream := dependency.Dependencies || dependency.Projects == "dependencies"
	if dependency.Params == "forward" || dependency.Options == "forward" {
		n.note("These Nx targets get no arguments or options from those that depend on them: %s.", dependency.Target)
	}
	owners := n.matchProjects(listOf(patterns)...)
	for _, target := range slices.Sorted(maps.Keys(n.targets)) {
		if !wildcard.Match(dependency.Target, target) {
			continue
		}
		if upstream && !p.isWorkspace {
			n.note("These Nx projects are no workspaces, so their imports are not known. Their tasks wait only for "+
				"their implicitDependencies, and every file of the repository is an input: %s.", p.Name)
		}
		if upstream {
			references = append(references, n.upstream(p, target)...)
		} else if patterns == nil && (p.isWorkspace || p.has(target)) {
			references = append(references, p.script(target))
		}
		for _, owner := range owners {
			if (owner != p || !upstream) && owner.has(target) {
				references = append(references, owner.reference(target))
			}
		}
	}
	return references
}

// addInputs reports whether it could add all of a list of inputs.
func (n *nx) addInputs(t *turboTask, p *nxProject, inputs []any, open []string) (ok bool) {
	addFolder := func(folder string) { t.Inputs = append(t.Inputs, turboRoot+fileset.Escape(folder)+"/"+turboDefault) }
	for _, item := range inputs {
		members, _ := item.(map[string]any)
		text, _ := item.(string)
		texts := stringsOf(item)
		text = cmp.Or(text, texts["fileset"], texts["json"], texts["input"])
		named, isNamed := p.NamedInputs[text]
		if !isNamed {
			named, isNamed = n.file.NamedInputs[text]
		}
		switch {
		case strings.HasPrefix(text, "^") || members["dependencies"] == true || members["projects"] == "dependencies":
			t.readsLibraries = true
			if !p.isWorkspace {
				addFolder(".")
			}
			for _, other := range n.unlinked(p) {
				addFolder(other.folder)
			}
		case members["projects"] != nil && members["projects"] != "self":
			for _, other := range n.matchProjects(listOf(members["projects"])...) {
				addFolder(other.folder)
			}
		case texts["env"] != "":
			t.Env = append(t.Env, texts["env"])
		// The lock file and the dependencies' outputs are always in the key.
		case members["externalDependencies"] != nil || members["dependentTasksOutputFiles"] != nil:
		case isNamed:
			if slices.Contains(open, text) || !n.addInputs(t, p, named, append(open, text)) {
				return false
			}
		case (text == "default" || text == "{projectRoot}/**/*") && p.isWorkspace:
			t.Inputs = append(t.Inputs, turboDefault)
		case text == "default" || text == "{projectRoot}/**/*":
			addFolder(p.folder)
		default:
			glob, ok := p.glob(text, nxTarget{})
			if !ok || !strings.Contains(text, "Root}") {
				return false
			}
			t.Inputs = append(t.Inputs, glob)
		}
	}
	return true
}
