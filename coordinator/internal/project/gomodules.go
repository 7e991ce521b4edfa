package project

import (
	"maps"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/gomodule"
	"github.com/nadle-go/nadle/coordinator/internal/merkle"
)

// linkGoModules links the workspaces that are Go modules, in a project whose root config lists workspaces.
func (p *Project) linkGoModules() error {
	if !p.ListsWorkspaces() {
		return nil
	}
	p.listed.modules, p.listed.cyclic = map[*Workspace]*gomodule.Module{}, map[*Workspace][]*Workspace{}
	reader, numbers := gomodule.NewReader(p.Root, p.ReadSettings), map[string]int{}
	for i, w := range p.Workspaces {
		numbers[w.Dir] = i
	}
	edges := make([][]int, len(p.Workspaces))
	for i, w := range p.Workspaces {
		module, err := reader.Module(w.Dir)
		if err != nil {
			return err
		}
		if module == nil {
			continue
		}
		p.listed.modules[w] = module
		for _, dir := range module.Links {
			if j, isWorkspace := numbers[dir]; !isWorkspace {
				w.folders = append(w.folders, p.relative(dir))
			} else if j != i && !slices.Contains(edges[i], j) {
				edges[i] = append(edges[i], j)
			}
		}
	}
	// Go lets modules require one another, as long as their packages form no cycle.
	merkle.Components(len(edges), func(i int) []int { return edges[i] }, func(component []int) {
		for _, i := range component {
			for _, j := range edges[i] {
				w := p.Workspaces[i]
				if slices.Contains(component, j) {
					p.listed.cyclic[w] = append(p.listed.cyclic[w], p.Workspaces[j])
				} else {
					p.addLink(w, p.Workspaces[j])
				}
			}
		}
	})
	return nil
}

// GoFiles returns the go.mod and go.work files that decide what a workspace that is a Go module is built with.
func (p *Project) GoFiles(w *Workspace) []string {
	if module := p.listed.modules[w]; module != nil {
		return module.Files
	}
	return nil
}

// BehindCycle returns the folders of the workspaces that one reaches through a cycle of Go modules, which "^" does not
// follow.
func (p *Project) BehindCycle(id string) (dirs []string) {
	if len(p.listed.cyclic) == 0 {
		return nil
	}
	self, cut := map[string]bool{id: true}, map[string]bool{}
	for reached := range union(self, reachable(self, p.Links)) {
		for _, target := range p.listed.cyclic[p.byID[reached]] {
			cut[target.ID] = true
		}
	}
	for _, behind := range slices.Sorted(maps.Keys(union(cut, reachable(cut, p.Links)))) {
		if behind != id {
			dirs = append(dirs, p.byID[behind].Dir)
		}
	}
	return dirs
}

// UnlinkedImports returns the workspaces whose Go packages w imports without a link. It reads all of w's Go files.
func (p *Project) UnlinkedImports(w *Workspace) (imported []*Workspace) {
	module := p.listed.modules[w]
	if module == nil || p.guard != nil {
		return nil
	}
	linked := reachable(map[string]bool{w.ID: true}, p.Links)
	for _, dir := range module.ReadSources().Unrequired {
		if target := p.byPath[p.relative(dir)]; target != nil && !linked[target.ID] {
			imported = append(imported, target)
		}
	}
	return imported
}
