package migrate

import (
	"cmp"
	"encoding/json"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/wildcard"
)

// nxFile is an nx.json.
type nxFile struct {
	NamedInputs map[string][]any
	// TargetDefaults holds a target or a list of them, for a name, a glob or an executor.
	TargetDefaults map[string]json.RawMessage
	Plugins        []any
	// ImplicitDependencies has a key for each file that all projects read, in the versions before namedInputs.
	ImplicitDependencies map[string]any
	TasksRunnerOptions   struct {
		Default struct {
			Options struct{ CacheableOperations []string }
		}
	}
}

// nxSettings are those of a project.json, or of the "nx" field of a package.json.
type nxSettings struct {
	Name                       string
	Tags, ImplicitDependencies []string
	IncludedScripts            []string
	NamedInputs                map[string][]any
	Targets                    map[string]*nxTarget
}

// nxTarget leaves empty what it does not set.
type nxTarget struct {
	Executor, Command, DefaultConfiguration string
	Options                                 map[string]any
	Configurations                          map[string]map[string]any
	DependsOn, Inputs, Outputs              []any
	Cache, Continuous, Parallelism          *bool
	ReadyWhen, Filter, SyncGenerators       any
	Metadata                                struct{ Description *string }
}

// nxProject is a workspace, or else a folder with a project.json, whose tasks then belong to the root.
type nxProject struct {
	*workspace
	nxSettings
	folder      string
	isWorkspace bool
}

// script returns the name of a target's script. That of a project which is no workspace is as in Nx, project:target.
func (p *nxProject) script(target string) string {
	if p.isWorkspace {
		return target
	}
	return p.Name + ":" + target
}

func (p *nxProject) has(target string) bool {
	return p.Targets[target] != nil || p.isWorkspace && p.all[target] != ""
}

func (p *nxProject) reference(target string) string { return p.key + "#" + p.script(target) }

// over returns what a project's target makes of the inherited one.
func (t *nxTarget) over(base nxTarget) nxTarget {
	if t == nil {
		return base
	}
	spread := func(inherited, own []any) []any { return extend(inherited, own, "...") }
	options := map[string]any{}
	maps.Copy(options, base.Options)
	maps.Copy(options, t.Options)
	base.Executor, base.Command, base.Options = cmp.Or(t.Executor, base.Executor), cmp.Or(t.Command, base.Command), options
	base.DependsOn, base.Inputs = spread(base.DependsOn, t.DependsOn), spread(base.Inputs, t.Inputs)
	base.Outputs, base.Cache = spread(base.Outputs, t.Outputs), cmp.Or(t.Cache, base.Cache)
	base.Continuous, base.Parallelism = cmp.Or(t.Continuous, base.Continuous), cmp.Or(t.Parallelism, base.Parallelism)
	base.DefaultConfiguration = cmp.Or(t.DefaultConfiguration, base.DefaultConfiguration)
	base.Metadata.Description = cmp.Or(t.Metadata.Description, base.Metadata.Description)
	if t.Configurations != nil {
		base.Configurations = t.Configurations
	}
	if t.SyncGenerators != nil {
		base.SyncGenerators = t.SyncGenerators
	}
	if t.ReadyWhen != nil {
		base.ReadyWhen = t.ReadyWhen
	}
	return base
}

// readProjects finds the projects. The root of a monorepo is one only if it says so.
func (m *migration) readProjects() (projects []*nxProject, err error) {
	folders := map[string]*workspace{}
	for _, w := range m.workspaces {
		folders[w.Path] = w
	}
	err = filepath.WalkDir(m.project.Root, func(file string, entry fs.DirEntry, err error) error {
		if err != nil || file == m.project.Root {
			return nil //nolint:nilerr // Nx cannot read that folder either.
		}
		if name := entry.Name(); entry.IsDir() && (name[0] == '.' || isOneOf(name, "node_modules dist tmp")) {
			return fs.SkipDir
		}
		folder, _ := filepath.Rel(m.project.Root, filepath.Dir(file))
		if entry.Name() == "project.json" && folders[folder] == nil {
			folders[folder] = nil
		}
		return nil
	})
	for _, folder := range slices.Sorted(maps.Keys(folders)) {
		w := folders[folder]
		p := &nxProject{workspace: cmp.Or(w, m.workspaces[0]), folder: folder, isWorkspace: w != nil}
		var manifest struct{ Nx json.RawMessage }
		if p.isWorkspace {
			_ = json.Unmarshal(p.Manifest.Text, &manifest) // discovery has read it
			_ = json.Unmarshal(manifest.Nx, &p.nxSettings) // it may be absent
			p.Name = cmp.Or(p.Name, p.name)
		}
		inManifest := p.Targets
		p.Targets = nil
		found, err := readJSON(filepath.Join(m.project.Root, folder, "project.json"), &p.nxSettings)
		if err != nil {
			return nil, err
		}
		if p.Targets == nil {
			p.Targets = map[string]*nxTarget{}
		}
		for name, target := range inManifest {
			p.Targets[name] = new(p.Targets[name].over(target.over(nxTarget{})))
		}
		if found || manifest.Nx != nil || slices.Contains(m.packages, p.workspace) {
			p.Name = cmp.Or(p.Name, path.Base(folder))
			projects, m.nxProjects[p.Name] = append(projects, p), p
		}
	}
	return projects, err
}

// matchProjects returns the projects whose name, folder or tag:NAME matches the patterns. One that starts with ! takes
// projects out, from all if it is the first.
func (m *migration) matchProjects(patterns ...string) (found []*nxProject) {
	for _, name := range slices.Sorted(maps.Keys(m.nxProjects)) {
		if p := m.nxProjects[name]; p.isPicked(patterns, len(patterns) > 0 && !isPositive(patterns[0])) {
			found = append(found, p)
		}
	}
	return found
}

// isPicked reports whether the last pattern that matches p has no !. If none does, it returns picked.
func (p *nxProject) isPicked(patterns []string, picked bool) bool {
	for _, pattern := range patterns {
		if p.matches(strings.TrimPrefix(pattern, "!")) {
			picked = isPositive(pattern)
		}
	}
	return picked
}

func (p *nxProject) matches(pattern string) bool {
	switch kind, rest, _ := strings.Cut(pattern, ":"); kind {
	case "tag":
		return slices.ContainsFunc(p.Tags, func(tag string) bool { return wildcard.Match(rest, tag) })
	case "name":
		return wildcard.Match(rest, p.Name)
	case "directory":
		return wildcard.Match(rest, p.folder)
	}
	return wildcard.Match(pattern, p.Name) || wildcard.Match(pattern, p.folder)
}

// listOf returns the texts of a JSON value that is one or a list.
func listOf(value any) (texts []string) {
	items, isList := value.([]any)
	if !isList {
		items = []any{value}
	}
	for _, item := range items {
		if text, ok := item.(string); ok {
			texts = append(texts, text)
		}
	}
	return texts
}
