package lockfile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
)

// sections are the dependencies of a package in the lock file of npm or Bun.
type sections struct {
	Plain       map[string]string `json:"dependencies"`
	Development map[string]string `json:"devDependencies"`
	Optional    map[string]string `json:"optionalDependencies"`
	Peers       map[string]string `json:"peerDependencies"`
}

// edges returns one for each name, sorted and still without a target.
func (s sections) edges() []edge {
	byName := map[string]edge{}
	for i, section := range []map[string]string{s.Peers, s.Plain, s.Development, s.Optional} {
		for name, specifier := range section {
			byName[name] = edge{name: name, specifier: specifier, peer: i == 0, optional: i == 0 || i == 3}
		}
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b edge) int { return strings.Compare(a.name, b.name) })
}

// maxDepth bounds how deep packages nest, and with that the cost of finding one.
const maxDepth = 256

// readNpm reads versions 2 and 3, which list each package by its place on disk.
// The copy in node_modules is not whole: it lacks the root, and what was not installed.
func (l *Lock) readNpm(text []byte, whole bool) error {
	var file struct {
		Version  int `json:"lockfileVersion"`
		Packages map[string]struct {
			sections
			Name      string `json:"name"`
			Version   string `json:"version"`
			Resolved  string `json:"resolved"`
			Integrity string `json:"integrity"`
			Link      bool   `json:"link"`
		} `json:"packages"`
	}
	if err := json.Unmarshal(text, &file); err != nil {
		return err
	}
	if file.Version < 2 || file.Version > 3 {
		return fmt.Errorf("it has version %d, and only 2 and 3 are read. Run npm install --lockfile-version=3", file.Version)
	}
	if _, rooted := file.Packages[""]; whole && !rooted {
		return errFormat
	}
	byPlace := make(map[string]*node, len(file.Packages))
	for place, p := range file.Packages {
		at := strings.LastIndex("/"+place, "/node_modules/")
		switch {
		case strings.Count(place, "/") > maxDepth:
			return errFormat
		case p.Link:
			byPlace[place] = l.link(path.Clean(p.Resolved))
		case at < 0:
			byPlace[place] = l.add(node{})
			l.importers[path.Clean(place)] = byPlace[place]
		default:
			n := node{id: place, name: place[at+len("node_modules/"):], version: p.Version, detail: p.Name}
			// An address in a registry differs between mirrors, and one in git holds the commit.
			n.source = cmp.Or(p.Integrity, p.Resolved)
			if strings.HasPrefix(p.Resolved, "git") {
				_, n.source, _ = strings.Cut(p.Resolved, "#")
			} else if p.Integrity == "" {
				n.source, n.detail = "", n.detail+" "+p.Resolved
			}
			if folder, ok := cutFolder(p.Resolved); ok {
				n.folder = path.Clean(folder)
			}
			byPlace[place] = l.add(n)
		}
	}
	for place, p := range file.Packages {
		if p.Link {
			continue
		}
		for _, e := range p.edges() {
			for dir := path.Clean(place); ; dir = path.Dir(dir) {
				if e.to = byPlace[path.Join(dir, "node_modules", e.name)]; e.to != nil || dir == path.Dir(dir) {
					break
				}
			}
			// npm leaves out what a folder outside the project depends on, and what an override removes.
			if e.to != nil {
				byPlace[place].edges = append(byPlace[place].edges, e)
			}
		}
	}
	return nil
}
