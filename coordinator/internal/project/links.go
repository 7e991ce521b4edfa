package project

import (
	"maps"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
	"github.com/nadle-go/nadle/coordinator/internal/merkle"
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
	links, w := p.Links(id), p.byID[id]
	upstream := links[:w.nonPeers:w.nonPeers]
	for _, peer := range links[w.nonPeers:] {
		if p.byID[peer].cycle != w.cycle {
			upstream = append(upstream, peer)
		}
	}
	return upstream
}

// findLinks reads the lock files, and sets each workspace's links, folders and cycle.
func (p *Project) findLinks() {
	p.readings = p.readLocks(p.LockFiles, nil)
	linkedBy := make([]*Workspace, len(p.Workspaces))
	for _, w := range p.Workspaces {
		if w.Manifest == nil {
			continue
		}
		var locked []lockfile.Dependency
		if r := p.readings[p.LockFile]; r != nil && r.parts[w.Path] != nil {
			locked = r.parts[w.Path].Dependencies
		}
		for _, list := range [][]dependency{w.Manifest.dependencies, w.Manifest.optional, w.Manifest.peers} {
			w.nonPeers = len(w.links)
			for _, d := range list {
				folder := p.folderOf(w, d, locked)
				switch target := p.byPath[folder]; {
				case target == nil && folder != "" && !slices.Contains(w.folders, folder):
					w.folders = append(w.folders, folder)
				case target != nil && target != w && linkedBy[target.number] != w:
					linkedBy[target.number] = w
					w.links, w.linkNumbers = append(w.links, target.ID), append(w.linkNumbers, target.number)
				}
			}
		}
	}
	p.addListedLinks()
	edges := func(i int) []int { return p.Workspaces[i].linkNumbers }
	merkle.Components(len(p.Workspaces), edges, func(component []int) {
		for _, i := range component {
			p.Workspaces[i].cycle = component[0]
		}
	})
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
