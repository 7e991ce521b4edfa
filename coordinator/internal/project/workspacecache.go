package project

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache"
)

const (
	workspaceCacheHeader = "nadle-workspaces 2\n"
	// minCachedFolders is the number of folders from which the workspace cache saves more than it costs.
	minCachedFolders = 32
)

// cachedFolder is what was read of a workspace's folder. It is valid while the folder and its package.json keep
// their stamps, which were taken before the reading.
type cachedFolder struct {
	stamps [2]uint64
	// config is the name of the config file, if there is one.
	dir, config string
	manifest    []byte
}

// workspaceCache reduces the reading of a workspace to two stats. It is safe for concurrent use, and nil is empty.
type workspaceCache struct {
	cacheDir, name string
	stats          *fileset.Stats
	// stored is indexed by folder, and next by the folder's position in this run.
	stored  map[string]*cachedFolder
	next    []*cachedFolder
	changed atomic.Bool
}

func openWorkspaceCache(cacheDir, root string, folders int, stats *fileset.Stats) *workspaceCache {
	if cacheDir == "" || folders < minCachedFolders {
		return nil
	}
	c := &workspaceCache{
		cacheDir: cacheDir, name: fmt.Sprintf("workspaces-%016x", xxhash.Sum64String(root)), stats: stats,
		stored: make(map[string]*cachedFolder, folders), next: make([]*cachedFolder, folders),
	}
	d := statefile.NewDecoder(cache.ReadState(cacheDir, c.name, workspaceCacheHeader))
	for len(d.Rest()) > 0 && d.Err == nil {
		// A record that is cut short gets a zero stamp, and so never matches.
		f := &cachedFolder{dir: string(d.Bytes()), config: string(d.Bytes()), manifest: d.Bytes()}
		f.stamps[0], _ = binary.Uvarint(d.Bytes())
		f.stamps[1], _ = binary.Uvarint(d.Bytes())
		c.stored[f.dir] = f
	}
	return c
}

// lookUp returns what is stored for the i-th folder, and whether all of that is still valid. If not, the caller
// completes the result and passes it to add. It has a manifest if only the folder has changed, as by a build in it.
func (c *workspaceCache) lookUp(i int, dir string) (now cachedFolder, whole bool) {
	if c == nil {
		return cachedFolder{}, false
	}
	for n, path := range [...]string{dir, dir + "/" + manifestName} {
		st, err := c.stats.Lstat(path)
		if err == nil && st.Mode&unix.S_IFMT == unix.S_IFLNK {
			st = new(unix.Stat_t)
			err = unix.Stat(path, st)
		}
		if err != nil || stamp.Racy(st, c.stats.Began()) {
			return cachedFolder{}, false
		}
		now.stamps[n] = uint64(stamp.Of(st))
	}
	stored := c.stored[dir]
	if stored != nil && stored.stamps == now.stamps {
		c.next[i] = stored
		return *stored, true
	}
	if stored != nil && stored.stamps[1] == now.stamps[1] {
		now.manifest = stored.manifest
	}
	return now, false
}

func (c *workspaceCache) add(i int, f cachedFolder) {
	if f.stamps != [2]uint64{} {
		c.next[i] = &f
		c.changed.Store(true)
	}
}

// save writes the file if a folder was added.
func (c *workspaceCache) save() {
	if c == nil || !c.changed.Load() {
		return
	}
	var data []byte
	for _, f := range c.next {
		if f != nil {
			folder, manifest := binary.AppendUvarint(nil, f.stamps[0]), binary.AppendUvarint(nil, f.stamps[1])
			data = statefile.AppendText(statefile.AppendText(data, f.dir, f.config), f.manifest, folder, manifest)
		}
	}
	cache.WriteState(c.cacheDir, c.name, workspaceCacheHeader, data)
}
