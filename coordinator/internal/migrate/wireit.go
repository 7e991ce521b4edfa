package migrate

import (
	"encoding/json"
	"maps"
	"path"
	"slices"
	"strings"
)

// wireitScript is a member of the "wireit" block of a package.json.
type wireitScript struct {
	Command       string
	Description   *string
	Dependencies  []json.RawMessage
	Files, Output []string
	Env           map[string]json.RawMessage
	Service       any
	Clean         any
	PackageLocks  []string

	AllowUsuallyExcludedPaths bool
}

// readWireit returns the "wireit" blocks as the turbo.json that would mean the same, or nil if there are none.
func (m *migration) readWireit() (*turboFile, error) {
	root := &turboFile{Tasks: map[string]*turboTask{}, tool: "Wireit"}
	for _, w := range m.workspaces {
		var manifest struct{ Wireit map[string]*wireitScript }
		var keys struct {
			Wireit map[string]map[string]json.RawMessage
		}
		if !w.hasWireit {
			continue
		}
		if _, err := readJSON(w.Manifest.File, &manifest, &keys); err != nil {
			return nil, err
		}
		for _, name := range slices.Sorted(maps.Keys(manifest.Wireit)) {
			root.noteUnsupported(keys.Wireit[name],
				"command description dependencies files output env service clean packageLocks allowUsuallyExcludedPaths")
			// A script that does not start Wireit ignores its block.
			if script := manifest.Wireit[name]; script != nil && (w.all[name] == "" || strings.Contains(w.all[name], "wireit")) {
				root.Tasks[w.key+"#"+name] = m.fromWireit(w, name, script)
				w.setCommand(name, root.Tasks[w.key+"#"+name])
			}
		}
	}
	if len(root.Tasks) == 0 {
		return nil, nil
	}
	m.defineTheRest(root)
	for key, t := range root.Tasks {
		if t.cached() && !isTracked(root, key, map[string]bool{}) {
			t.Cache = new(false)
		}
	}
	// A block names all that it reads of other packages.
	m.shared.git = nil
	m.keepRootScripts(root)
	return root, nil
}

// isTracked reports whether a script and those that cascade to it declare their files. Wireit always runs any other.
func isTracked(root *turboFile, key string, seen map[string]bool) bool {
	t := root.Tasks[key]
	if seen[key] || t == nil {
		return true
	}
	seen[key] = true
	owner, _ := splitKey(key)
	return t.tracked && !slices.ContainsFunc(t.cascade, func(reference string) bool {
		if other, _ := splitKey(reference); other == "" {
			reference = owner + "#" + reference
		}
		return !isTracked(root, reference, seen)
	})
}

// keepRootScripts keeps the name of a root's block to what it depends on. It would else run in every package.
func (m *migration) keepRootScripts(root *turboFile) {
	for _, script := range slices.Sorted(maps.Keys(m.rootLines)) {
		t := root.Tasks[rootKey+"#"+script]
		hasNamesake := slices.ContainsFunc(m.workspaces[1:], func(w *workspace) bool { return w.scripts[script] != "" })
		if t != nil && t.command != nil && hasNamesake {
			m.shortcuts = append(m.shortcuts, [2]string{script, "nadle " + plainWord(rootKey+"#"+script).source})
		}
	}
}

func (m *migration) fromWireit(w *workspace, name string, script *wireitScript) *turboTask {
	isService := script.Service != nil && script.Service != false
	t := &turboTask{
		Description: script.Description, Outputs: m.wireitGlobs(script.Output), Persistent: &isService, noDefault: true,
		tracked: script.Command == "" || script.Files != nil && (script.Output != nil || isService),
	}
	t.Cache = new(t.tracked && script.Command != "")
	if !script.AllowUsuallyExcludedPaths && slices.ContainsFunc(t.Outputs, entersAnyFolder) {
		t.Outputs = append(t.Outputs, "!**/{node_modules,.git,.wireit,.yarn}")
	}
	for _, lock := range script.PackageLocks {
		if !isOneOf(lock, "package-lock.json npm-shrinkwrap.json yarn.lock pnpm-lock.yaml bun.lock bun.lockb") {
			t.Inputs = append(t.Inputs, lock, turboRoot+lock)
		}
	}
	for _, glob := range m.wireitGlobs(script.Files) {
		t.Inputs = append(t.Inputs, glob)
	}
	for _, raw := range script.Dependencies {
		var dependency struct {
			Script  string
			Cascade *bool
		}
		if json.Unmarshal(raw, &dependency.Script) != nil {
			_ = json.Unmarshal(raw, &dependency) // any other value names no script, and is reported as lost
		}
		reference := dependency.Script
		if folder, other, found := strings.Cut(reference, ":"); found && strings.HasPrefix(folder, ".") {
			reference = folder + "#" + other
			if at := m.project.Find("./" + path.Join(w.Path, folder)); at != nil {
				reference = m.byID[at.ID].key + "#" + other
			}
		}
		t.DependsOn = append(t.DependsOn, reference)
		if !isFalse(dependency.Cascade) {
			t.cascade = append(t.cascade, reference)
		}
	}
	command := script.Command
	for _, variable := range slices.Sorted(maps.Keys(script.Env)) {
		var value string
		var external struct{ Default *string }
		if json.Unmarshal(script.Env[variable], &value) == nil {
			t.variables = append(t.variables, [2]string{variable, value})
			continue
		}
		t.Env = append(t.Env, variable)
		if json.Unmarshal(script.Env[variable], &external) == nil && external.Default != nil && command != "" {
			name, fallback := plainWord(variable).source, plainWord(*external.Default).source
			command = "export " + name + `="$(printenv ` + name + " || printf %s " + fallback + `)"; ` + command
		}
	}
	t.command = &command
	if service, ok := script.Service.(map[string]any); ok {
		readyWhen, _ := service["readyWhen"].(map[string]any)
		if pattern, _ := readyWhen["lineMatches"].(string); pattern != "" {
			t.ready = "{ log: new RegExp(" + literal(pattern) + ") }"
		}
	}
	if len(script.Output) > 0 && script.Clean != false {
		m.note("Wireit deletes the outputs of these tasks before they run, and nadle does not: %s.", name)
	}
	return t
}

func entersAnyFolder(glob string) bool {
	return strings.HasPrefix(glob, "**") || strings.HasPrefix(glob, "*/")
}

// wireitGlobs returns globs as turbo would need them. Wireit applies them in order, starts even one with a leading
// slash at the package, and takes all below a folder that matches.
func (m *migration) wireitGlobs(globs []string) (converted []string) {
	for i, glob := range globs {
		pattern := strings.TrimLeft(strings.TrimPrefix(glob, "!"), "/")
		if !isPositive(glob) {
			later := included(globs[i+1:], placeIn("."))
			converted = append(converted, m.safeExclusions([]string{"!" + pattern}, later, placeIn("."))...)
			continue
		}
		converted = append(converted, pattern)
		last := path.Base(pattern)
		if strings.ContainsAny(pattern, wildcards) && !strings.Contains(last, ".") && !strings.Contains(pattern, "**") {
			converted = append(converted, pattern+"/**")
		}
	}
	return converted
}

// setCommand gives a workspace a script that only another runner's config holds.
func (w *workspace) setCommand(script string, t *turboTask) {
	line := *t.command
	if line == "" {
		line = ":"
	}
	w.all[script], w.scripts[script] = line, line
}

// defineTheRest adds a task that always runs for each other script that has the name of a task or of a dependency.
func (m *migration) defineTheRest(root *turboFile) {
	names := map[string]bool{}
	for key, t := range root.Tasks {
		for _, reference := range append(slices.Clip(t.DependsOn), key) {
			_, script := splitKey(strings.TrimPrefix(reference, "^"))
			names[script] = true
		}
	}
	for _, w := range m.workspaces {
		for script := range w.scripts {
			shared := root.Tasks[script] != nil && slices.Contains(m.packages, w)
			if key := w.key + "#" + script; names[script] && root.Tasks[key] == nil && !shared {
				root.Tasks[key] = &turboTask{Cache: new(false)}
			}
		}
	}
}
