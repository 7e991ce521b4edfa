package project

import (
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/gomodule"
	"github.com/nadle-go/nadle/coordinator/internal/yamlconfig"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// listing is what YAML configs and Go modules add to the package manager's workspaces and links.
type listing struct {
	// patterns are those under the root config's key workspaces.
	patterns []string
	modules  map[*Workspace]*gomodule.Module
	// cyclic holds the links between Go modules that lead back to their start, and links all others.
	links, cyclic map[*Workspace][]*Workspace
}

// ListsWorkspaces reports whether the root config has the key workspaces.
func (p *Project) ListsWorkspaces() bool { return len(p.listed.patterns) > 0 }

// RootIsLinked reports whether a listed workspace depends on the root, as one Go module often does on another above it.
func (p *Project) RootIsLinked() bool {
	for _, targets := range p.listed.links {
		if slices.Contains(targets, p.Workspaces[0]) {
			return p.ListsWorkspaces()
		}
	}
	return false
}

// ConfigIn returns the config file of a folder, or "".
func ConfigIn(dir string) string {
	file, _ := findConfig(dir, nil)
	return file
}

// findListingRoot is findRoot, unless a YAML config above that root lists it as a workspace.
func findListingRoot(start, configFile string) (*ancestor, error) {
	found, err := findRoot(start, configFile)
	if err != nil || found.manifest != nil && found.manifest.marksRoot() {
		return found, err
	}
	for dir := found.dir; dir != filepath.Dir(dir); {
		dir = filepath.Dir(dir)
		file := filepath.Join(dir, yamlConfig)
		if !isFile(file) || ConfigIn(dir) != file {
			continue
		}
		patterns, err := yamlconfig.Workspaces(file)
		if err != nil {
			return nil, err
		}
		if len(patterns) > 0 && (&ancestor{dir: dir, patterns: patterns}).selects(found.dir) {
			return findRoot(dir, configFile)
		}
	}
	return found, nil
}

// withListed adds the folders that the root's config lists to the package manager's workspaces.
func (p *Project) withListed(ctx context.Context, root *Workspace, packages []*Workspace) ([]*Workspace, error) {
	var err error
	if IsYAML(root.ConfigFile) {
		p.listed.patterns, err = yamlconfig.Workspaces(root.ConfigFile)
	}
	if !p.ListsWorkspaces() {
		return packages, err
	}
	set, err := fileset.Compile(p.Root, append([]string{skipInstalled}, p.listed.patterns...), fileset.Options{})
	if err != nil {
		return nil, configErrorf("Cannot use the workspace patterns of %s: %v", root.ConfigFile, err)
	}
	entries, err := set.Walk(ctx, fileset.WalkOptions{Want: fileset.Folder | fileset.Link, Follow: true})
	if err != nil {
		return nil, err
	}
	all, taken := packages, map[string]bool{p.Root: true}
	for _, w := range packages {
		taken[w.Dir] = true
	}
	for _, entry := range entries {
		if entry.Target != fileset.Folder || taken[entry.Path] {
			continue
		}
		w, err := p.readWorkspace(entry.Path, nil, 0)
		if err != nil {
			return nil, err
		}
		if w == nil {
			relative := p.relative(entry.Path)
			id := strings.ReplaceAll(relative, "/", ":")
			w = &Workspace{ID: id, Label: id, Path: relative, Dir: entry.Path, ConfigFile: ConfigIn(entry.Path)}
		}
		all, taken[entry.Path] = append(all, w), true
	}
	for _, pattern := range p.listed.patterns {
		dir := filepath.Join(p.Root, pattern)
		if !strings.ContainsAny(pattern, `!*?[{(\`) && !taken[dir] && !set.Excludes(dir, true) {
			failure := configErrorf("%s lists the workspace %q, which is no folder.", root.ConfigFile, pattern)
			failure.File = root.ConfigFile
			return nil, failure
		}
	}
	slices.SortFunc(all, func(a, b *Workspace) int { return Compare(a.Path, b.Path) })
	return all, nil
}

// listedLayout is the part of Layout that the root config's patterns add.
func (p *Project) listedLayout(perWorkspace string) (patterns []string) {
	for _, pattern := range p.listed.patterns {
		if !strings.HasPrefix(pattern, "!") {
			patterns = append(patterns, pattern+"/{"+perWorkspace+",go.mod}", "go.{mod,work}")
		}
	}
	return patterns
}

// AddLink makes a workspace depend on the one that a name or a path stands for, and reports whether there is such
// another one. It must be called before Links.
func (p *Project) AddLink(w *Workspace, name string) bool {
	if strings.HasPrefix(name, "./") || strings.HasPrefix(name, "..") {
		name = p.relative(filepath.Join(w.Dir, name))
	} else if name != "//" {
		name = strings.Trim(name, "/")
	}
	target := p.byID[p.FindID(name)]
	if target == nil || target == w {
		return false
	}
	p.addLink(w, target)
	return true
}

func (p *Project) addLink(w, target *Workspace) {
	if p.listed.links == nil {
		p.listed.links = map[*Workspace][]*Workspace{}
	}
	if slices.Contains(p.listed.links[w], target) || slices.Contains(p.listed.cyclic[w], target) {
		return
	}
	p.listed.links[w] = append(p.listed.links[w], target)
	if w.Path != "." && target.Path != "." && !slices.Contains(w.Dependencies, target.ID) {
		w.Dependencies = append(w.Dependencies, target.ID)
	}
}

// addListedLinks joins the listing's links to the package manager's. A cyclic one is placed like a peer dependency, so
// that Upstream leaves it out.
func (p *Project) addListedLinks() {
	for w, targets := range p.listed.links {
		for _, target := range targets {
			if !slices.Contains(w.links, target.ID) {
				w.links, w.nonPeers = slices.Insert(w.links, w.nonPeers, target.ID), w.nonPeers+1
				w.linkNumbers = append(w.linkNumbers, target.number)
			}
		}
	}
	for w, targets := range p.listed.cyclic {
		for _, target := range targets {
			w.links, w.linkNumbers = append(w.links, target.ID), append(w.linkNumbers, target.number)
		}
	}
}
