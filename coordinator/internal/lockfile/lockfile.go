// Package lockfile turns the lock files of npm, pnpm, Yarn and Bun into the same plain data, and compares them with
// what is installed.
//
// Invariants:
//   - It does no I/O of its own.
//   - What a reader does not understand is an error, and the caller then counts the whole file.
//   - A folder is relative to the lock file's, with forward slashes.
package lockfile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/merkle"
	"github.com/nadle-go/nadle/internal/statefile"
)

// The names of the lock files.
const (
	Pnpm       = "pnpm-lock.yaml"
	Yarn       = "yarn.lock"
	Npm        = "package-lock.json"
	Shrinkwrap = "npm-shrinkwrap.json"
	Bun        = "bun.lock"
	BunBinary  = "bun.lockb"
)

// MaxSize is the most bytes that a reader takes.
const MaxSize = 64 << 20

var errFormat = errors.New("its format is not known")

// Manifests is what Yarn's lock files leave to the package.json files.
type Manifests struct {
	// Dependencies holds those of each workspace's folder, without peers. Folder is set where a manifest's rule links.
	Dependencies map[string][]Dependency
	// Names maps the name of each workspace's package to its folder.
	Names map[string]string
	// Catalogs maps a catalog's name to its entries. The one without a name is "default".
	Catalogs map[string]map[string]string
	// Resolutions maps a package's name to the specifiers that may replace those which ask for it.
	Resolutions map[string][]string
}

// Dependency is one that a workspace declares. Folder is empty unless it leads to a local folder.
type Dependency struct {
	Name, Specifier, Folder string
	Optional                bool
}

// Part is what a lock file says of one workspace or linked folder.
type Part struct {
	// Digest stands for all packages that it reaches without passing through another part.
	Digest       string
	Dependencies []Dependency
	// Folders are the local ones that it reaches in that way, sorted. A patch that has no hash is listed too.
	Folders []string
	// Installed stands for what is installed, unless that is known to be those packages. Stale says that it is not.
	Installed string
	Stale     bool
}

// Lock is the graph of a lock file's packages.
type Lock struct {
	name  string
	nodes []*node
	// importers are the nodes of the workspaces, by folder. No edge leads to one.
	importers map[string]*node
	links     map[string]*node
	// settings apply to every package.
	settings string
	berry    bool
}

// node is a package, an importer, or a link to a folder.
type node struct {
	index int
	// id names the node in the package manager's record of an installation. It is empty if that has no such entry.
	id            string
	name, version string
	// source tells packages of one version apart, and detail is whatever else belongs in a digest.
	source, detail string
	// folder is set for a link to a folder, and for a copy of one.
	folder string
	// conditional says that it is only installed on some platforms.
	conditional bool
	// tagged says that its version does not identify it under Bun: it is patched, or comes from git or an archive.
	tagged bool
	edges  []edge
}

type edge struct {
	name, specifier string
	to              *node
	// optional says that an installation may lack it, and peer that the dependents decide on its version.
	optional, peer bool
}

// Read parses a lock file of one of the names above, in UTF-8.
func Read(name string, text []byte, manifests func() Manifests) (*Lock, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf("it is larger than %d MiB", MaxSize>>20)
	}
	l := &Lock{name: name, importers: map[string]*node{}, links: map[string]*node{}}
	err := errFormat
	switch name {
	case Pnpm:
		err = l.readPnpm(string(text), true)
	case Yarn:
		err = l.readYarn(string(text), manifests())
	case Npm, Shrinkwrap:
		err = l.readNpm(text, true)
	case Bun:
		err = l.readBun(text)
	case BunBinary:
		err = errors.New("it is binary. Run bun install --save-text-lockfile, and delete it")
	}
	if err != nil {
		return nil, err
	}
	return l, nil
}

func (l *Lock) add(n node) *node {
	n.index = len(l.nodes)
	l.nodes = append(l.nodes, &n)
	return &n
}

func (l *Lock) link(folder string) *node {
	if l.links[folder] == nil {
		l.links[folder] = l.add(node{folder: folder})
	}
	return l.links[folder]
}

// Parts returns each importer's part, by folder. Without a disk, it does not look at what is installed.
func (l *Lock) Parts(disk Disk) map[string]*Part {
	targets := make([][]int, len(l.nodes))
	for i, n := range l.nodes {
		slices.SortStableFunc(n.edges, func(a, b edge) int { return strings.Compare(a.name, b.name) })
		for _, e := range n.edges {
			targets[i] = append(targets[i], e.to.index)
		}
	}
	edges := func(i int) []int { return targets[i] }
	var text []byte
	digests := merkle.Digests(len(l.nodes), func(i int) []byte {
		n := l.nodes[i]
		text = statefile.AppendText(text[:0], n.id, n.name, n.version, n.source, n.detail, n.folder)
		for _, e := range n.edges {
			text = statefile.AppendText(text, e.name, e.to.id, e.to.version, e.to.folder)
		}
		if n == l.importers["."] {
			text = append(text, l.settings...)
		}
		return text
	}, edges)
	folders := make([][]string, len(l.nodes))
	merkle.Components(len(l.nodes), edges, func(component []int) {
		var reached []string
		for _, i := range component {
			if folder := l.nodes[i].folder; folder != "" {
				reached = append(reached, folder)
			}
			for _, next := range targets[i] {
				reached = append(reached, folders[next]...)
			}
		}
		slices.Sort(reached)
		reached = slices.Compact(reached)
		for _, i := range component {
			folders[i] = reached
		}
	})
	parts := make(map[string]*Part, len(l.importers))
	for folder, n := range l.importers {
		part := &Part{Digest: hex.EncodeToString(digests[n.index][:]), Folders: folders[n.index]}
		for i, e := range n.edges {
			// Of several edges with one name, the reader could not tell which holds.
			if (i == 0 || n.edges[i-1].name != e.name) && (i+1 == len(n.edges) || n.edges[i+1].name != e.name) {
				part.Dependencies = append(part.Dependencies, Dependency{e.name, e.specifier, e.to.folder, e.optional})
			}
		}
		parts[folder] = part
	}
	if disk != nil {
		l.compare(disk, parts)
	}
	return parts
}

// CutName splits "NAME@REST", where the name may have a scope.
func CutName(text string) (name, rest string) {
	if at := strings.IndexByte(text[min(1, len(text)):], '@'); at >= 0 {
		return text[:at+1], text[at+2:]
	}
	return text, ""
}

// cutFolder returns the path of a specifier such as "link:../lib". One that names an archive is no folder.
func cutFolder(specifier string) (folder string, ok bool) {
	scheme, rest, _ := strings.Cut(specifier, ":")
	archive := strings.HasSuffix(rest, ".tgz") || strings.HasSuffix(rest, ".tar.gz") || strings.HasSuffix(rest, ".tar")
	return rest, rest != "" && (scheme == "link" || scheme == "portal" || scheme == "file" && !archive)
}

func dangling(from, name string) error {
	return fmt.Errorf("%s depends on %s, which it does not list", from, name)
}
