package project

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/textfile"
	"github.com/nadle-go/nadle/worker/cache"
)

const lockCacheHeader = "nadle-locks 1\n"

// reading is what one lock file says, compared with the installation beside it.
type reading struct {
	// parts is empty if the file cannot be read as its format.
	parts map[string]*lockfile.Part
	// sum stands for the whole file, and record for the manager's record of the installation, if there is one.
	sum, record string
	// manifests is a hash of those that the reading depends on.
	manifests uint64
	// paths are all that it was made from. Those of files have a Sum.
	paths []protocol.FileState
	racy  bool
}

// stampOf returns 0 for a path that is absent.
func stampOf(path string) (s uint64, racy bool) {
	var st unix.Stat_t
	if now := time.Now(); unix.Stat(path, &st) == nil {
		return uint64(stamp.Of(&st)), stamp.Racy(&st, now)
	}
	return 0, false
}

// holds reports whether nothing that the reading was made from has changed.
func (r *reading) holds() bool {
	return !r.racy && !slices.ContainsFunc(r.paths, func(then protocol.FileState) bool {
		now, _ := stampOf(then.Path)
		return now != then.Stamp
	})
}

// readLock returns the reading of a lock file in the folder of site. It parses the file only if the lock cache, which
// holds the last reading, is out of date.
func (p *Project) readLock(site *Workspace, file string) *reading {
	var manifests uint64
	if filepath.Base(file) == lockfile.Yarn {
		hash := xxhash.New()
		_, _ = fmt.Fprint(hash, p.settings().catalogs)
		for _, w := range p.Workspaces {
			if w.Manifest != nil && (site.Path == "." || w == site) {
				_, _ = hash.WriteString(w.Path)
				_, _ = hash.Write(w.Manifest.Text)
			}
		}
		manifests = hash.Sum64()
	}
	name := fmt.Sprintf("locks-%016x", xxhash.Sum64String(file))
	if p.cacheDir != "" {
		r := decodeReading(cache.ReadState(p.cacheDir, name, lockCacheHeader))
		if r != nil && r.manifests == manifests && r.holds() {
			return r
		}
	}
	d := &disk{reading: &reading{manifests: manifests}, project: p, dir: filepath.Dir(file), watched: map[string]bool{}}
	text := d.Read(filepath.Base(file))
	d.sum = d.paths[0].Sum
	// Bun keeps no record, but every install changes one of these.
	isBun := managerOf(filepath.Base(file)) == "bun"
	if isBun {
		d.watch("node_modules")
		d.watch("node_modules/.bun")
	}
	lock, err := lockfile.Read(filepath.Base(file), text, func() lockfile.Manifests { return p.manifests(site) })
	if err == nil {
		d.parts = lock.Parts(d)
	} else {
		for _, record := range lockfile.Records(filepath.Base(file)) {
			d.Read(record)
		}
	}
	for _, record := range d.paths[1:] {
		d.record += record.Sum
	}
	if err != nil && isBun && (file == p.LockFile || site.Path != ".") {
		installed := d.listInstalled("node_modules")
		for _, w := range p.Workspaces[1:] {
			if site.Path == "." {
				installed = append(installed, d.listInstalled(w.Path+"/node_modules")...)
			}
		}
		if installed != nil {
			d.record = sumOf(installed...)
		}
	}
	// A small file that counts whole is not worth a second file.
	if p.cacheDir != "" && !p.readOnly && !d.racy && (err == nil || len(text) > 4096 || isBun) {
		cache.WriteState(p.cacheDir, name, lockCacheHeader, d.encode())
	}
	return d.reading
}

// disk is the lockfile.Disk of a folder. It notes in the reading what it looks at.
type disk struct {
	*reading
	project *Project
	dir     string
	watched map[string]bool
	// packages holds the real folder and the version for each place that Resolve has tried.
	packages map[string][2]string
}

func (d *disk) watch(name string) {
	if !d.watched[name] {
		state := protocol.FileState{Path: filepath.Join(d.dir, name)}
		var racy bool
		state.Stamp, racy = stampOf(state.Path)
		d.watched[name], d.paths, d.racy = true, append(d.paths, state), d.racy || racy
	}
}

func (d *disk) Read(name string) []byte {
	d.watch(name)
	state := &d.paths[len(d.paths)-1]
	if state.Stamp == 0 || !isFile(state.Path) || d.project.checkReadable(state.Path) != nil {
		return nil
	}
	state.Sum = cache.SumOfFile(state.Path)
	text, _ := textfile.Read(state.Path)
	return text
}

// places returns where Node looks for a name, up to the lock file's folder.
func places(from, name string) (all []string) {
	for ; ; from = path.Dir(from) {
		if path.Base(from) != "node_modules" {
			all = append(all, path.Join(from, "node_modules", name))
		}
		if from == path.Dir(from) {
			return all
		}
	}
}

func (d *disk) Resolve(from, name string) (folder, version string) {
	if d.packages == nil {
		d.packages = map[string][2]string{}
	}
	for _, place := range places(from, name) {
		found, known := d.packages[place]
		if dir := filepath.Join(d.dir, place); !known {
			if version, ok := d.versionAt(place); ok {
				found = [2]string{place, version}
				if _, err := os.Readlink(dir); err == nil {
					target, _ := filepath.EvalSymlinks(dir)
					found[0], _ = filepath.Rel(d.dir, target)
				}
			}
			d.packages[place] = found
		}
		if found[0] != "" {
			return found[0], found[1]
		}
	}
	return "", ""
}

// versionAt returns the version of the package in a folder, and whether there is a package.
func (d *disk) versionAt(place string) (version string, ok bool) {
	text := d.project.ReadSettings(filepath.Join(d.dir, place, manifestName))
	if !json.Valid(text) {
		return "", false
	}
	return stringOf(member(skipSpace(text), "version")), true
}

// Watch takes the topmost folder that is missing in place of all below it, so that it costs one stat to see that
// nothing is installed yet.
func (d *disk) Watch(from, name string) {
	if _, err := os.Lstat(d.dir + "/node_modules"); err != nil {
		d.watch("node_modules")
		return
	}
	for _, place := range places(from, name) {
		if _, err := os.Lstat(filepath.Join(d.dir, path.Dir(place))); err != nil {
			d.watch(path.Dir(place))
		} else {
			d.watch(place + "/" + manifestName)
		}
	}
}

func (r *reading) encode() []byte {
	data := binary.AppendUvarint(statefile.AppendText(nil, r.sum, r.record), r.manifests)
	data = binary.AppendUvarint(data, uint64(len(r.paths)))
	for _, state := range r.paths {
		data = binary.AppendUvarint(statefile.AppendText(data, state.Path, state.Sum), state.Stamp)
	}
	for _, folder := range slices.Sorted(maps.Keys(r.parts)) {
		part := r.parts[folder]
		data = statefile.AppendText(data, folder, part.Digest, part.Installed)
		data = statefile.AppendText(binary.AppendUvarint(data, uint64(len(part.Folders))), part.Folders...)
		data = binary.AppendUvarint(data, uint64(len(part.Dependencies)))
		for _, d := range part.Dependencies {
			data = statefile.AppendText(data, d.Name, d.Specifier, d.Folder)
		}
	}
	return data
}

// decodeReading returns nil for data that is missing or damaged.
func decodeReading(data []byte) *reading {
	d := statefile.NewDecoder(data)
	r := &reading{sum: d.Text(), record: d.Text(), manifests: d.Number(), parts: map[string]*lockfile.Part{}}
	for range d.Length() {
		r.paths = append(r.paths, protocol.FileState{Path: d.Text(), Sum: d.Text(), Stamp: d.Number()})
	}
	for len(d.Rest()) > 0 && d.Err == nil {
		folder, part := d.Text(), &lockfile.Part{Digest: d.Text(), Installed: d.Text()}
		for range d.Length() {
			part.Folders = append(part.Folders, d.Text())
		}
		part.Dependencies = make([]lockfile.Dependency, d.Length())
		for i := range part.Dependencies {
			part.Dependencies[i] = lockfile.Dependency{Name: d.Text(), Specifier: d.Text(), Folder: d.Text()}
		}
		r.parts[folder] = part
	}
	if d.Err != nil {
		return nil
	}
	return r
}

func sumOf(texts ...string) string {
	sum := sha256.Sum256(statefile.AppendText(make([]byte, 0, 256), texts...))
	return hex.EncodeToString(sum[:])
}
