package migrate

import (
	"maps"
	"slices"
)

// Nx's graph of projects is that of the package manager, with each project's implicitDependencies added or, after a !,
// taken out. "^" knows only the first, so the config names what the others change.

// linked returns the projects that p's package.json depends on.
func (n *nx) linked(p *nxProject) (projects []*nxProject) {
	if p.isWorkspace && p.Workspace != nil {
		for _, id := range n.project.Upstream(p.ID) {
			if other := n.byWorkspace[id]; other != nil {
				projects = append(projects, other)
			}
		}
	}
	return projects
}

// edges returns the projects that p depends on for Nx.
func (n *nx) edges(p *nxProject) []*nxProject {
	projects := n.linked(p)
	if p.ImplicitDependencies == nil {
		return projects
	}
	for _, name := range slices.Sorted(maps.Keys(n.nxProjects)) {
		other := n.nxProjects[name]
		if other.isPicked(p.ImplicitDependencies, slices.Contains(projects, other)) && other != p {
			projects = appendNew(projects, other)
		} else {
			projects = slices.DeleteFunc(projects, func(own *nxProject) bool { return own == other })
		}
	}
	return projects
}

// nearest returns the projects that edges lead to from p and that pass a test. It goes on through all others.
func nearest(p *nxProject, edges func(*nxProject) []*nxProject, test func(*nxProject) bool) (found []*nxProject) {
	seen := map[*nxProject]bool{p: true}
	for queue := edges(p); len(queue) > 0; queue = queue[1:] {
		switch next := queue[0]; {
		case seen[next]:
		case test(next):
			seen[next], found = true, append(found, next)
		default:
			seen[next], queue = true, append(queue, edges(next)...)
		}
	}
	return found
}

// upstream returns the references that stand for ^target in a project.
func (n *nx) upstream(p *nxProject, target string) (references []string) {
	has := func(other *nxProject) bool { return other.has(target) }
	wanted, linked := nearest(p, n.edges, has), nearest(p, n.linked, has)
	isUnwanted := func(other *nxProject) bool { return !slices.Contains(wanted, other) }
	if p.isWorkspace && !slices.ContainsFunc(linked, isUnwanted) {
		references = []string{"^" + target}
		wanted = slices.DeleteFunc(wanted, func(other *nxProject) bool { return slices.Contains(linked, other) })
	}
	for _, other := range wanted {
		references = append(references, other.reference(target))
	}
	return references
}

// unlinked returns the projects that p depends on, directly or not, although no chain of package.json files says so.
func (n *nx) unlinked(p *nxProject) []*nxProject {
	reach := func(edges func(*nxProject) []*nxProject) (all []*nxProject) {
		nearest(p, edges, func(other *nxProject) bool {
			all = append(all, other)
			return false
		})
		return all
	}
	if !n.hasImplicit {
		return nil
	}
	linked := reach(n.linked)
	return slices.DeleteFunc(reach(n.edges), func(other *nxProject) bool { return slices.Contains(linked, other) })
}
