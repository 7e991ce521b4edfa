package project

import (
	"cmp"
	"maps"
	"path"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
	"github.com/nadle-go/nadle/coordinator/internal/merkle"
	"github.com/nadle-go/nadle/protocol"
)

// Packages says, at one moment, which packages each workspace can reach and whether they are installed.
// A workspace reaches its own, those of the folders that it links to however indirectly, and the root's own.
type Packages struct {
	// Whole holds the lock files at the root or above that count whole, since no reader takes them or they are
	// another manager's. Read holds the others.
	Whole, Read []string
	readings    map[string]*reading
	project     *Project
	// all is in the order of the workspaces.
	all []Reach
}

// Reach is what one workspace reaches.
type Reach struct {
	// Locked stands for its parts of the lock files. It is empty if there are none.
	Locked string
	// Installed stands for what is installed, unless that is known to be what is locked. Stale says that it is not.
	Installed string
	Stale     bool
	// Folders are the linked ones that are no workspaces, and Files the states of what all this was read from.
	Folders []string
	Files   []protocol.FileState
}

// Of returns what the workspace with the given id reaches.
func (ps *Packages) Of(id string) Reach {
	if w := ps.project.byID[id]; w != nil {
		return ps.all[w.number]
	}
	return Reach{}
}

// RecheckPackages makes the next call of Packages see whether a lock file or the installation has changed.
func (p *Project) RecheckPackages() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.recheck = true
}

// Packages reads the lock files at first need. It is safe for concurrent use.
func (p *Project) Packages() *Packages {
	p.linked.Do(p.findLinks)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.recheck {
		p.recheck = false
		files := p.LockFiles
		if p.LockFile == "" {
			// A task may have made the first one.
			files = (&ancestor{dir: p.Root}).presentLockFiles()
		}
		readings := p.readLocks(files, p.readings)
		if !maps.Equal(readings, p.readings) {
			p.readings, p.packages = readings, nil
		}
	}
	if p.packages == nil {
		p.packages = p.reach(p.readings)
	}
	return p.packages
}

// readLocks returns the readings of the root's lock files and of all others, by path. It keeps those that still hold.
func (p *Project) readLocks(atRoot []string, earlier map[string]*reading) map[string]*reading {
	readings := map[string]*reading{}
	if p.lockSites == nil {
		p.lockSites = slices.DeleteFunc(slices.Clone(p.Workspaces), func(w *Workspace) bool {
			return w.Path != "." && w.lockFiles == nil
		})
	}
	for i, w := range p.lockSites {
		files := w.lockFiles
		if i == 0 {
			files = slices.Concat(atRoot, p.locksAbove)
		}
		for _, file := range files {
			if readings[file] = earlier[file]; readings[file] == nil || !readings[file].holds() {
				readings[file] = p.readLock(w, file)
			}
		}
	}
	return readings
}

// reachNode is a workspace, or a linked folder that is none.
type reachNode struct {
	folder, locked, installed string
	stale                     bool
	files                     []protocol.FileState
	edges                     []int
}

// reach combines the parts along the links.
func (p *Project) reach(readings map[string]*reading) *Packages {
	ps := &Packages{readings: readings, project: p, all: make([]Reach, len(p.Workspaces))}
	if len(readings) == 0 && !slices.ContainsFunc(p.Workspaces, func(w *Workspace) bool { return w.folders != nil }) {
		return ps
	}
	nodes := p.reachNodes(ps)
	edges := func(i int) []int { return nodes[i].edges }
	locked := merkle.Digests(len(nodes), func(i int) []byte { return []byte(nodes[i].locked) }, edges)
	all := make([]Reach, len(nodes))
	var installed []string
	merkle.Components(len(nodes), edges, func(component []int) {
		var r Reach
		installed = installed[:0]
		for _, i := range component {
			n := nodes[i]
			if i >= len(p.Workspaces) {
				r.Folders = append(r.Folders, filepath.Join(p.Root, n.folder))
			}
			installed, r.Stale = append(installed, n.installed), r.Stale || n.stale
			r.Locked = cmp.Or(r.Locked, n.locked)
			for _, next := range n.edges {
				installed, r.Stale = append(installed, all[next].Installed), r.Stale || all[next].Stale
				r.Locked, r.Folders = cmp.Or(r.Locked, all[next].Locked), append(r.Folders, all[next].Folders...)
			}
		}
		if installed = sortedSet(installed); len(installed) > 0 {
			r.Installed = sumOf(installed...)
		}
		r.Folders = sortedSet(r.Folders)
		for _, i := range component {
			all[i] = r
		}
	})
	root := nodes[0]
	for i := range p.Workspaces {
		r := all[i]
		if r.Locked != "" || root.locked != "" {
			r.Locked = sumOf(string(locked[i][:]), root.locked)
		}
		if root.installed != "" {
			r.Installed, r.Stale = sumOf(r.Installed, root.installed), r.Stale || root.stale
		}
		for _, next := range root.edges {
			if next >= len(p.Workspaces) {
				r.Folders = sortedSet(slices.Concat(r.Folders, all[next].Folders))
			}
		}
		r.Files = root.files
		if i > 0 && nodes[i].files != nil {
			r.Files = slices.Concat(root.files, nodes[i].files)
		}
		ps.all[i] = r
	}
	return ps
}

// reachNodes returns the workspaces in their order, and then the other folders. It sets Whole and Read.
func (p *Project) reachNodes(ps *Packages) []*reachNode {
	nodes := make([]*reachNode, 0, len(p.Workspaces))
	for _, w := range p.Workspaces {
		nodes = append(nodes, &reachNode{folder: w.Path})
	}
	others := map[string]int{}
	number := func(folder string) int {
		if filepath.IsAbs(folder) {
			folder = p.relative(folder)
		}
		if w := p.byPath[folder]; w != nil {
			return w.number
		}
		if _, known := others[folder]; !known {
			others[folder], nodes = len(nodes), append(nodes, &reachNode{folder: folder})
		}
		return others[folder]
	}
	addPart := func(n *reachNode, part *lockfile.Part, base string) {
		n.locked, n.installed, n.stale = n.locked+part.Digest, n.installed+part.Installed, n.stale || part.Stale
		for _, folder := range part.Folders {
			if !path.IsAbs(folder) {
				folder = path.Join(base, folder)
			}
			// A link that pnpm makes to the published folder of a workspace is one to the workspace.
			if filepath.IsLocal(folder) {
				if w := p.owner(folder); w.Path != "." && w.Path != n.folder {
					n.edges = append(n.edges, w.number)
					continue
				}
			}
			n.edges = append(n.edges, number(folder))
		}
	}
	var shared *reading
	for _, file := range slices.Sorted(maps.Keys(ps.readings)) {
		r, site := ps.readings[file], p.relative(filepath.Dir(file))
		n := nodes[0]
		if w := p.byPath[site]; w != nil {
			n = nodes[w.number]
		}
		for _, state := range r.paths {
			if state.Sum != "" {
				n.files = append(n.files, state)
			}
		}
		switch part := r.parts["."]; {
		case site == "." && len(r.parts) > 0 && file == cmp.Or(p.LockFile, file) && shared == nil:
			shared, ps.Read = r, append(ps.Read, file)
		case n == nodes[0]:
			ps.Whole, n.installed = append(ps.Whole, file), n.installed+r.record
		case len(r.parts) == 1 && part != nil:
			addPart(n, part, site)
		default:
			n.locked, n.installed = n.locked+r.sum, n.installed+r.record
		}
	}
	for i := 0; i < len(nodes); i++ { //nolint:intrange // The loop adds nodes.
		n, w := nodes[i], p.byPath[nodes[i].folder]
		if w != nil {
			n.edges = append(n.edges, w.linkNumbers...)
			for _, folder := range w.folders {
				n.edges = append(n.edges, number(folder))
			}
		}
		switch {
		case shared == nil:
		case shared.parts[n.folder] != nil:
			addPart(n, shared.parts[n.folder], ".")
		case w != nil && w.lockFiles == nil && len(w.Manifest.all()) > 0:
			// The lock file is older than this workspace.
			n.locked, n.installed = shared.sum, shared.record
		}
		slices.Sort(n.edges)
		n.edges = slices.Compact(n.edges)
	}
	return nodes
}

// sortedSet also drops the empty string.
func sortedSet(texts []string) []string {
	slices.Sort(texts)
	return slices.DeleteFunc(slices.Compact(texts), func(text string) bool { return text == "" })
}
