package project

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/coordinator/internal/lockfile"
	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

const lockCacheHeader = "nadle-locks 2\n"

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
	now := time.Now()
	if unix.Stat(path, &st) == nil {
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

func (r *reading) encode() []byte {
	data := binary.AppendUvarint(statefile.AppendText(nil, r.sum, r.record), r.manifests)
	data = binary.AppendUvarint(data, uint64(len(r.paths)))
	for _, state := range r.paths {
		data = binary.AppendUvarint(statefile.AppendText(data, state.Path, state.Sum), state.Stamp)
	}
	for _, folder := range slices.Sorted(maps.Keys(r.parts)) {
		part := r.parts[folder]
		data = statefile.AppendText(data, folder, part.Digest, part.Installed, strconv.FormatBool(part.Stale))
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
		folder, part := d.Text(), &lockfile.Part{Digest: d.Text(), Installed: d.Text(), Stale: d.Text() == "true"}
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
