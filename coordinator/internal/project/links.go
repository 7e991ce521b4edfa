package project

import (
	"bytes"
	"cmp"
	"io"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Links returns the ids of the workspaces that the package manager links into the
// one with the given id. Unlike Dependencies, they follow its rules and not Nadle's.
func (p *Project) Links(id string) []string {
	p.linked.Do(p.findLinks)
	return p.byID[id].links
}

// Upstream is Links without a peer dependency that depends back on the workspace, as
// a tool does on a plugin of its own, since neither could then be built first.
func (p *Project) Upstream(id string) []string {
	links := p.Links(id)
	nonPeers := p.byID[id].nonPeers
	upstream := links[:nonPeers:nonPeers]
	for _, peer := range links[nonPeers:] {
		if !reachable(map[string]bool{peer: true}, p.Links)[id] {
			upstream = append(upstream, peer)
		}
	}
	return upstream
}

// linker holds what decides whether a dependency means a workspace.
type linker struct {
	*Project
	// ranges says whether a plain range links a workspace whose version is in it.
	ranges bool
	// catalogs maps a catalog's name to the versions that it gives to packages.
	catalogs map[string]map[string]string
}

func (p *Project) linker() *linker {
	l := &linker{Project: p, ranges: true}
	switch p.Manager {
	case "pnpm":
		l.readPnpmSettings()
	case "yarn":
		l.ranges = !strings.EqualFold(l.readSettings(".yarnrc.yml").Transparent, "false")
	}
	return l
}

func (p *Project) findLinks() {
	l := p.linker()
	linkedBy := make(map[*Workspace]*Workspace, len(p.Workspaces))
	for _, w := range p.Workspaces {
		if w.Manifest == nil {
			continue
		}
		for _, list := range [][]dependency{w.Manifest.dependencies, w.Manifest.optional, w.Manifest.peers} {
			w.nonPeers = len(w.links)
			for _, d := range list {
				if target := l.target(w, d); target != nil && target != w && linkedBy[target] != w {
					linkedBy[target] = w
					w.links = append(w.links, target.ID)
				}
			}
		}
	}
}

// target returns the workspace that one of w's dependencies means, or nil.
func (l *linker) target(w *Workspace, d dependency) *Workspace {
	name, wanted := d.name, strings.TrimSpace(d.version)
	if catalog, ok := strings.CutPrefix(wanted, "catalog:"); ok {
		if wanted, ok = l.catalogs[cmp.Or(catalog, "default")][name]; !ok {
			return nil
		}
	}
	scheme, rest, found := strings.Cut(wanted, ":")
	if !found {
		scheme, rest = "", wanted
	}
	switch {
	case scheme == "file" || scheme == "link" || scheme == "portal" ||
		strings.HasPrefix(rest, ".") && (scheme == "" || scheme == "workspace"):
		if !filepath.IsAbs(rest) {
			rest = filepath.Join(w.Dir, rest)
		}
		return l.byPath[l.relative(rest)]
	case scheme == "workspace" && l.Manager == "yarn" && l.byPath[rest] != nil:
		return l.byPath[rest]
	case scheme == "workspace" || scheme == "npm" && l.ranges && l.Manager == "pnpm":
		if at := strings.LastIndexByte(rest, '@'); at > 0 {
			name, rest = rest[:at], rest[at+1:]
		}
	case scheme != "" || !l.ranges:
		return nil
	}
	var best *Workspace
	for _, candidate := range l.byName[name] {
		own := candidate.Manifest.version
		// npm never installs the root as one of its workspaces.
		if scheme != "workspace" && candidate.Path == "." && l.Manager != "pnpm" {
			continue
		}
		if (rest == "" || rest == "*" || satisfies(own, rest)) && (best == nil || newer(own, best.Manifest.version)) {
			best = candidate
		}
	}
	if best == nil && scheme == "workspace" && len(l.byName[name]) > 0 {
		return l.byName[name][0]
	}
	return best
}

func newer(a, b string) bool {
	x, _ := parseVersion(a)
	y, _ := parseVersion(b)
	return x.compare(y) > 0
}

// settings are those of pnpm and Yarn that bear on links.
type settings struct {
	Link        string                       `yaml:"linkWorkspacePackages"`
	Transparent string                       `yaml:"enableTransparentWorkspaces"`
	Catalog     map[string]string            `yaml:"catalog"`
	Catalogs    map[string]map[string]string `yaml:"catalogs"`
}

// readSettings ignores a broken file, which is for the package manager to report.
func (l *linker) readSettings(name string) (s settings) {
	_ = yaml.Unmarshal(l.readOptional(name), &s)
	l.catalogs = map[string]map[string]string{"default": s.Catalog}
	maps.Copy(l.catalogs, s.Catalogs)
	return s
}

func (l *linker) readOptional(name string) (text []byte) {
	if file := filepath.Join(l.Root, name); isFile(file) && l.checkReadable(file) == nil {
		text, _ = readText(file)
	}
	return text
}

func (l *linker) readPnpmSettings() {
	setting := l.readSettings(pnpmWorkspace).Link
	if setting == "" {
		for line := range strings.Lines(strings.ReplaceAll(string(l.readOptional(".npmrc")), "\r", "\n")) {
			if key, value, _ := strings.Cut(line, "="); strings.TrimSpace(key) == "link-workspace-packages" {
				value, _, _ = strings.Cut(strings.ReplaceAll(value, ";", "#"), "#")
				setting = strings.Trim(value, " \t\r\n\"'")
			}
		}
	}
	l.ranges = strings.EqualFold(setting, "true") || setting == "deep" || setting == "" && l.lockedByOldPnpm()
}

// lockedByOldPnpm reports a lock file from before pnpm 9, which linked ranges by default.
func (l *linker) lockedByOldPnpm() bool {
	file, err := os.Open(l.LockFile)
	if err != nil {
		return false
	}
	defer file.Close()
	start, _ := io.ReadAll(io.LimitReader(file, 64))
	_, written, _ := bytes.Cut(start, []byte("lockfileVersion:"))
	major, _, _ := strings.Cut(strings.TrimLeft(string(written), ` '"`), ".")
	return major == "5" || major == "6"
}

// Dependents returns the given workspaces and all that link to them, however indirectly.
func (p *Project) Dependents(ids map[string]bool) map[string]bool {
	return union(ids, reachable(ids, p.backLinks()))
}

func (p *Project) backLinks() func(id string) []string {
	dependents := make(map[string][]string, len(p.Workspaces))
	for _, w := range p.Workspaces {
		for _, link := range p.Links(w.ID) {
			dependents[link] = append(dependents[link], w.ID)
		}
	}
	return func(id string) []string { return dependents[id] }
}

// reachable returns the ids that can be reached in one step or more.
func reachable(from map[string]bool, step func(id string) []string) map[string]bool {
	reached := map[string]bool{}
	var pending []string
	for id := range from {
		pending = append(pending, step(id)...)
	}
	for len(pending) > 0 {
		id := pending[len(pending)-1]
		pending = pending[:len(pending)-1]
		if !reached[id] {
			reached[id], pending = true, append(pending, step(id)...)
		}
	}
	return reached
}

func union(sets ...map[string]bool) map[string]bool {
	all := map[string]bool{}
	for _, set := range sets {
		maps.Copy(all, set)
	}
	return all
}
