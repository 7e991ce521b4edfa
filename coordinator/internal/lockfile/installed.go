package lockfile

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/merkle"
)

// Disk shows what is installed beside a lock file. Its paths are relative to the lock file's folder.
type Disk interface {
	// Read returns the text of a file, or nil. What is made of it holds until the file changes.
	Read(file string) []byte
	// Resolve returns the real folder and the version of the package that Node finds for a name from a folder.
	// Both are empty if there is none.
	Resolve(from, name string) (folder, version string)
	// Watch notes that the result holds only until Resolve may give another answer.
	Watch(from, name string)
	// Tags returns the names and the texts of the files in which Bun notes an installed package's commit and patch.
	Tags(folder string) []string
}

// Records returns the files in which the manager of a lock file may note what it has installed.
func Records(lockFile string) []string {
	switch lockFile {
	case Pnpm:
		return []string{"node_modules/.pnpm/lock.yaml"}
	case Yarn:
		return []string{
			".pnp.data.json", ".pnp.cjs", ".pnp.js", "node_modules/.yarn-state.yml", "node_modules/.yarn-integrity",
		}
	case Bun, BunBinary:
		return nil
	}
	return []string{"node_modules/.package-lock.json"}
}

// installation is what a package manager has noted.
type installation struct {
	// nodes are by id. It is nil if there is no record that we can read.
	nodes map[string]*node
	sum   [sha256.Size]byte
	// resolve is Disk.Resolve, or its like under Plug'n'Play, where a version may be unknown.
	resolve func(from, name string) (folder, version string)
}

// compare sets Installed. Two checks add up. The manager's record tells two builds of one version apart, and what
// Node resolves shows which workspace got which version. Bun keeps no record, and that of pnpm says both.
func (l *Lock) compare(disk Disk, parts map[string]*Part) {
	in := l.readInstallation(disk)
	wrong := map[string][]string{}
	if in.nodes != nil {
		unlisted := l.name != Pnpm && l.hasUnlisted(in)
		differs := l.differences(in)
		for folder, n := range l.importers {
			if unlisted || differs[n.index] {
				wrong[folder] = []string{"record"}
			}
		}
	}
	if l.name != Pnpm || in.nodes == nil {
		faults, tags := l.resolveAll(disk, in)
		for folder, found := range faults {
			wrong[folder] = append(wrong[folder], found)
		}
		for folder, found := range tags {
			parts[folder].Installed = fmt.Sprintf("%x", found)
		}
	}
	for folder, found := range wrong {
		parts[folder].Installed += fmt.Sprintf("%x", sha256.Sum256(fmt.Append(in.sum[:], found)))
		parts[folder].Stale = true
	}
}

func (l *Lock) readInstallation(disk Disk) installation {
	in := installation{resolve: disk.Resolve}
	for _, file := range Records(l.name) {
		text := disk.Read(file)
		if text == nil || l.name == Yarn && l.berry == (path.Base(file) == ".yarn-integrity") {
			continue
		}
		record := &Lock{importers: map[string]*node{}, links: map[string]*node{}}
		var err error
		switch path.Base(file) {
		case "lock.yaml":
			err = record.readPnpm(string(text), false)
		case ".package-lock.json":
			err = record.readNpm(text, false)
		case ".yarn-integrity":
			var integrity struct {
				Entries map[string]string `json:"lockfileEntries"`
			}
			err = json.Unmarshal(text, &integrity)
			for descriptor, resolved := range integrity.Entries {
				name, _ := CutName(descriptor)
				record.add(node{id: resolved, name: name})
			}
		case ".yarn-state.yml":
			s := &splitter{}
			for _, e := range s.entries(entry{body: string(text)}) {
				record.addLocator(CutName(e.key))
			}
			err = s.err
		default:
			in.resolve, err = record.readPnP(text)
		}
		in.sum = sha256.Sum256(text)
		if err == nil {
			in.nodes = make(map[string]*node, len(record.nodes))
			for _, n := range record.nodes {
				in.nodes[n.id] = n
			}
		}
		break
	}
	return in
}

// hasUnlisted reports whether a package is installed whose name the lock file lacks. Any workspace can import it.
func (l *Lock) hasUnlisted(in installation) bool {
	known := map[string]bool{"": true}
	for _, n := range l.nodes {
		known[n.name], known[n.id] = true, true
		for _, e := range n.edges {
			known[e.name] = true
		}
	}
	for id, n := range in.nodes {
		if !known[id] && !known[n.name] {
			return true
		}
	}
	return false
}

// differences marks the nodes that reach a package which the record lacks, or has in another form.
func (l *Lock) differences(in installation) []bool {
	targets := make([][]int, len(l.nodes))
	for i, n := range l.nodes {
		for _, e := range n.edges {
			if in.nodes[e.to.id] != nil || !e.optional && !e.to.conditional {
				targets[i] = append(targets[i], e.to.index)
			}
		}
	}
	return reaching(targets, func(i int) bool { return !l.agrees(l.nodes[i], in.nodes[l.nodes[i].id]) })
}

// reaching marks the nodes of a graph that are bad, or lead to one that is.
func reaching(targets [][]int, bad func(node int) bool) []bool {
	marked := make([]bool, len(targets))
	merkle.Components(len(targets), func(i int) []int { return targets[i] }, func(component []int) {
		found := slices.ContainsFunc(component, func(i int) bool {
			return bad(i) || slices.ContainsFunc(targets[i], func(next int) bool { return marked[next] })
		})
		for _, i := range component {
			marked[i] = found
		}
	})
	return marked
}

func (l *Lock) agrees(locked, installed *node) bool {
	switch {
	case locked.id == "":
		return true
	case l.name == Pnpm:
		// A filtered install lists no other importer, which is right for one without dependencies.
		return locked.source == cmp.Or(installed, &node{}).source
	case installed == nil || l.name == Yarn:
		return installed != nil
	}
	return locked.version == installed.version &&
		(locked.source == installed.source || locked.source == "" || installed.source == "")
}

// resolveAll follows the lock file and the disk side by side. For each importer that reaches a package of another
// version than the locked one, or lacks one, it returns a digest of all that it found. It does the same for the tags.
func (l *Lock) resolveAll(disk Disk, in installation) (faulty, tagged map[string]string) {
	type place struct {
		*node
		folder string
	}
	var places []place
	numbers := map[place]int{}
	number := func(p place) int {
		if _, ok := numbers[p]; !ok {
			numbers[p], places = len(places), append(places, p)
		}
		return numbers[p]
	}
	for folder, n := range l.importers {
		number(place{n, folder})
	}
	var targets [][]int
	var faults, tags [][]byte
	for i := 0; i < len(places); i++ { //nolint:intrange // The loop adds places.
		at := places[i]
		targets, faults, tags = append(targets, nil), append(faults, nil), append(tags, nil)
		for edges := at.edges; len(edges) > 0; {
			// Edges with one name are alternatives.
			e, count := edges[0], 1
			for count < len(edges) && edges[count].name == e.name {
				count++
			}
			group := edges[:count]
			edges = edges[count:]
			if e.peer || slices.ContainsFunc(group, func(e edge) bool { return e.to.folder != "" }) {
				continue
			}
			folder, version := in.resolve(at.folder, e.name)
			match := slices.IndexFunc(group, func(e edge) bool { return sameVersion(e.to.version, version) })
			switch {
			case folder != "" && match >= 0:
				targets[i] = append(targets[i], number(place{group[match].to, folder}))
				if group[match].to.tagged {
					disk.Watch(at.folder, e.name)
					tags[i] = fmt.Appendf(tags[i], "%s@%s %q\n", e.name, version, disk.Tags(folder))
				}
			case folder != "" || !e.optional && !e.to.conditional:
				disk.Watch(at.folder, e.name)
				faults[i] = fmt.Appendf(faults[i], "%s@%s\n", e.name, version)
			}
		}
	}
	byImporter := func(notes [][]byte) map[string]string {
		noted, found := reaching(targets, func(i int) bool { return notes[i] != nil }), map[string]string{}
		edges := func(i int) []int { return targets[i] }
		digests := merkle.Digests(len(places), func(i int) []byte { return notes[i] }, edges)
		for i, at := range places[:len(l.importers)] {
			if noted[i] {
				found[at.folder] = string(digests[i][:])
			}
		}
		return found
	}
	return byImporter(faults), byImporter(tags)
}

// sameVersion takes an unknown version for any. A registry drops a leading "v" and build metadata.
func sameVersion(a, b string) bool {
	a, _, _ = strings.Cut(strings.TrimLeft(a, "=v"), "+")
	b, _, _ = strings.Cut(strings.TrimLeft(b, "=v"), "+")
	return a == b || a == "" || b == ""
}
