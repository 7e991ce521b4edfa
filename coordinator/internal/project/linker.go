package project

import (
	"cmp"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
)

// specifierOf returns a dependency's specifier after overrides and catalogs are applied. If that is a path, it is
// relative to base.
func (p *Project) specifierOf(w *Workspace, d dependency) (specifier, base string) {
	s := p.settings()
	specifier, base = strings.TrimSpace(d.version), w.Dir
	fromCatalog := func() {
		if catalog, ok := catalogName(specifier); ok {
			specifier, base = cmp.Or(s.catalogs[catalog][d.name], specifier), p.Root
		}
	}
	fromCatalog()
	var best *override
	for _, o := range s.overrides[d.name] {
		wanted, asked := strings.TrimPrefix(o.wanted, "npm:"), strings.TrimPrefix(specifier, "npm:")
		inRange := wanted == "" || wanted == asked ||
			p.Manager != "yarn" && satisfies(strings.TrimLeft(asked, "^~>="), wanted)
		if inRange && (o.parent == "" && best == nil || o.parent != "" && o.parent == w.name()) {
			best = &o
		}
	}
	if best == nil {
		return specifier, base
	}
	specifier, base = best.specifier, p.Root
	if name, ok := strings.CutPrefix(specifier, "$"); ok && p.Workspaces[0].Manifest != nil {
		for _, own := range p.Workspaces[0].Manifest.dependencies {
			if own.name == name {
				specifier = own.version
			}
		}
	}
	fromCatalog()
	return specifier, base
}

// folderOf returns the folder that one of w's dependencies leads to, relative to the root, or "".
// The lock file decides, unless it lacks the dependency as the manifest now has it.
func (p *Project) folderOf(w *Workspace, d dependency, locked []lockfile.Dependency) string {
	specifier, base := p.specifierOf(w, d)
	folder := p.folderByRule(p, d.name, specifier, base)
	i, found := slices.BinarySearchFunc(locked, d.name, func(l lockfile.Dependency, name string) int {
		return strings.Compare(l.Name, name)
	})
	if !found || strings.HasPrefix(specifier, "workspace:") && folder != "" {
		return folder
	}
	was := strings.TrimPrefix(locked[i].Specifier, "npm:")
	if was != strings.TrimPrefix(d.version, "npm:") && was != strings.TrimPrefix(specifier, "npm:") {
		return folder
	}
	// pnpm links the folder that publishConfig.directory names.
	if folder != "" && strings.HasPrefix(locked[i].Folder, folder+"/") {
		return folder
	}
	return locked[i].Folder
}

// folderByRule is folderOf by the manager's rules alone, among the workspaces of a project.
func (p *Project) folderByRule(among *Project, name, specifier, base string) string {
	scheme, rest, found := strings.Cut(specifier, ":")
	if !found {
		scheme, rest = "", specifier
	}
	isPath := strings.HasPrefix(rest, ".") || strings.HasPrefix(rest, "/")
	switch {
	case scheme == "link" && p.Manager == "bun" && !isPath:
		// This names a package that "bun link" has registered.
		return ""
	case scheme == "file" || scheme == "link" || scheme == "portal" || isPath && (scheme == "" || scheme == "workspace"):
		if !filepath.IsAbs(rest) {
			rest = filepath.Join(base, rest)
		}
		if extension := path.Ext(rest); extension == ".tgz" || extension == ".gz" || extension == ".tar" {
			return ""
		}
		return p.relative(filepath.Clean(rest))
	case scheme == "workspace" && (p.Manager == "yarn" || p.Manager == "bun") && among.byPath[rest] != nil:
		return rest
	case scheme == "workspace":
		if alias, wanted := lockfile.CutName(rest); wanted != "" {
			name, rest = alias, wanted
		}
	case !p.settings().ranges || scheme != "" && scheme != "npm" || scheme == "npm" && p.classic():
		return ""
	case scheme == "npm":
		alias, wanted := lockfile.CutName(rest)
		if wanted == "" && (among.byName[alias] == nil || p.Manager == "yarn") {
			alias, wanted = name, rest
		}
		// npm only finds a workspace under its own name.
		if p.Manager == "npm" && alias != name {
			return ""
		}
		name, rest = alias, wanted
	case rest == "" && p.Manager == "bun":
		return ""
	}
	// pnpm takes the newest workspace for any tag.
	anyVersion := rest == "" || rest == "*" || p.Manager == "pnpm" && isTag(rest)
	var best *Workspace
	for _, candidate := range among.byName[name] {
		own := candidate.Manifest.version
		// npm never installs the root as one of its workspaces.
		if scheme != "workspace" && candidate.Path == "." && p.Manager != "pnpm" {
			continue
		}
		if (anyVersion || satisfies(own, rest)) && (best == nil || newer(own, best.Manifest.version)) {
			best = candidate
		}
	}
	if best == nil && scheme == "workspace" && len(among.byName[name]) > 0 {
		best = among.byName[name][0]
	}
	if best == nil {
		return ""
	}
	return best.Path
}

// isTag tells a word such as "latest" from a range such as "x" or "v1", and from a repository such as "user/name".
func isTag(text string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	return len(text) > 1 && strings.Trim(text[:2], letters) == "" && !strings.ContainsAny(text, "/ ")
}

func newer(a, b string) bool {
	x, _ := parseVersion(a)
	y, _ := parseVersion(b)
	return x.compare(y) > 0
}

// manifests returns what the reader of a yarn.lock in the given workspace's folder needs.
func (p *Project) manifests(site *Workspace) lockfile.Manifests {
	s := p.settings()
	m := lockfile.Manifests{
		Dependencies: map[string][]lockfile.Dependency{}, Names: map[string]string{},
		Catalogs: s.catalogs, Resolutions: map[string][]string{},
	}
	for name, overrides := range s.overrides {
		for _, o := range overrides {
			m.Resolutions[name] = append(m.Resolutions[name], o.specifier)
		}
	}
	for _, w := range p.Workspaces {
		if w.Manifest == nil || site.Path != "." && w != site {
			continue
		}
		folder := w.Path
		if w == site {
			folder = "."
		} else {
			m.Names[w.name()] = folder
		}
		var list []lockfile.Dependency
		for i, d := range slices.Concat(w.Manifest.optional, w.Manifest.dependencies) {
			list = append(list, lockfile.Dependency{
				Name: d.name, Specifier: d.version, Folder: p.folderOf(w, d, nil), Optional: i < len(w.Manifest.optional),
			})
		}
		m.Dependencies[folder] = list
	}
	return m
}
