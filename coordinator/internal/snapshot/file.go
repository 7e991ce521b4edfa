package snapshot

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/script/record"
	"github.com/nadle-go/nadle/worker/cache"
)

const (
	header = "nadle snapshot 2\n"
	// oldHeader is that of a snapshot which is not encrypted.
	oldHeader = "nadle snapshot 1\n"
)

// File is a project's stored snapshot, for one Load. The zero File has none, and stores none.
type File struct {
	// cacheDir holds the file, and oldDir those of version 1.
	cacheDir, oldDir, name string
	// checked is done once the rest is set.
	checked sync.WaitGroup
	// identity is zero if no snapshot may be read or stored.
	identity digest
	// stored is nil unless an intact snapshot has that identity and the same environment hash.
	// Its facts describe the disk as it is now, and before holds the facts that were stored.
	stored *snapshot
	before []record.Fact
}

// Open starts to read the snapshot and to compare it with the disk, in the background, while the caller finds the
// workspaces. config is the root's, and the options are those that are known without it.
func Open(root, config string, options protocol.Options, stats *fileset.Stats) *File {
	// The name differs for each root and --config, so that they do not push one another out.
	name := fmt.Sprintf("snapshot-%016x", xxhash.Sum64String(root+"\x00"+config))
	f := &File{cacheDir: cmp.Or(options.Storage.UserDir, options.CacheDir), oldDir: options.CacheDir, name: name}
	if options.Sandbox == nil {
		f.checked.Go(func() { f.check(root, stats) })
	}
	return f
}

func (f *File) check(root string, stats *fileset.Stats) {
	id, err := identity(root)
	if err != nil {
		return
	}
	f.identity = id
	s := &snapshot{}
	data := decrypt(id, cache.ReadState(f.cacheDir, f.name, header))
	if data != nil && s.decode(data) == nil {
		f.stored, f.before, s.record.Facts = s, s.record.Facts, currentFacts(s.record.Facts, stats)
	}
}

func (f *File) store(s *snapshot) {
	if data, err := s.encode(); err == nil {
		cache.WriteState(f.cacheDir, f.name, header, encrypt(f.identity, &s.record, data))
	}
}

// removeOld removes the snapshots of version 1, in which secrets are readable.
func (f *File) removeOld() {
	dir := cache.StateDir(f.oldDir)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), "snapshot-") || !entry.Type().IsRegular() {
			continue
		}
		// One that a killed run cut short has no checksum, and holds as much.
		path := filepath.Join(dir, entry.Name())
		if data, _ := os.ReadFile(path); bytes.HasPrefix(data, []byte(oldHeader)) {
			_ = os.Remove(path)
		}
	}
}
