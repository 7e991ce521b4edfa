package project

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/script/record"
	"github.com/nadle-go/nadle/worker/cache"
)

const (
	workspaceCacheHeader = "nadle-workspaces 1\n"
	// minCachedFolders is the number of folders from which a roster saves more than it costs.
	minCachedFolders = 32
)

// cachedFolder is what was read of a workspace's folder. It holds while the folder and its
// package.json keep their stamps, which were taken before the reading.
type cachedFolder struct {
	stamps [2]uint64
	// config is the name of the config file, if there is one.
	config   string
	manifest []byte
}

// workspaceCache spares discovery all but two stats for each workspace. It is safe for
// concurrent use, and a nil one knows nothing.
type workspaceCache struct {
	cacheDir, name string
	stats          *fileset.Stats
	// stored is by folder, and next by the folder's index in this run.
	stored  map[string]cachedFolder
	next    []cachedFolder
	changed atomic.Bool
}

// openWorkspaceCache is for a discovery among a number of folders.
func openWorkspaceCache(cacheDir, root string, folders int, stats *fileset.Stats) *workspaceCache {
	if cacheDir == "" || folders < minCachedFolders {
		return nil
	}
	r := &workspaceCache{
		cacheDir: cacheDir, name: fmt.Sprintf("workspaces-%016x", xxhash.Sum64String(root)), stats: stats,
		stored: make(map[string]cachedFolder, folders), next: make([]cachedFolder, folders),
	}
	data := cache.ReadState(cacheDir, r.name, workspaceCacheHeader)
	for len(data) > 0 {
		var fields [5][]byte
		for i := range fields {
			size, n := binary.Uvarint(data)
			if n <= 0 || size > uint64(len(data)-n) {
				return r
			}
			fields[i], data = slices.Clip(data[n:n+int(size)]), data[n+int(size):]
		}
		m := cachedFolder{config: string(fields[1]), manifest: fields[2]}
		m.stamps[0], _ = binary.Uvarint(fields[3])
		m.stamps[1], _ = binary.Uvarint(fields[4])
		r.stored[string(fields[0])] = m
	}
	return r
}

// lookUp returns the stored member of the folder at an index if that holds. Otherwise
// it returns one without a manifest, for keep.
func (r *workspaceCache) lookUp(i int, dir string) (now cachedFolder) {
	if r == nil {
		return cachedFolder{}
	}
	for n, path := range [...]string{dir, dir + "/" + manifestName} {
		st, err := r.stats.Lstat(path)
		if err == nil && st.Mode&unix.S_IFMT == unix.S_IFLNK {
			st = new(unix.Stat_t)
			err = unix.Stat(path, st)
		}
		if err != nil || record.Young(st, r.stats.Began()) {
			return cachedFolder{}
		}
		now.stamps[n] = record.Stamp(st)
	}
	if then := r.stored[dir]; then.stamps == now.stamps {
		r.next[i] = then
		return then
	}
	return now
}

// add takes a member that look began, and that has since been read.
func (r *workspaceCache) add(i int, m cachedFolder) {
	if m.stamps != [2]uint64{} {
		r.next[i] = m
		r.changed.Store(true)
	}
}

// save writes the roster if it has learned anything. folder returns the one at an index.
func (r *workspaceCache) save(folder func(i int) string) {
	if r == nil || !r.changed.Load() {
		return
	}
	var data []byte
	for i, m := range r.next {
		if m.manifest == nil {
			continue
		}
		for _, field := range [][]byte{
			[]byte(folder(i)), []byte(m.config), m.manifest, binary.AppendUvarint(nil, m.stamps[0]), binary.AppendUvarint(nil, m.stamps[1]),
		} {
			data = append(binary.AppendUvarint(data, uint64(len(field))), field...)
		}
	}
	cache.WriteState(r.cacheDir, r.name, workspaceCacheHeader, data)
}
