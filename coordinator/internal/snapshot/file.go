package snapshot

import (
	"fmt"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/script/record"
	"github.com/nadle-go/nadle/worker/cache"
)

// The identity follows the header.
const header = "nadle snapshot 1\n"

// File is a project's stored snapshot, for one Load. The zero File has none, and stores none.
type File struct {
	cacheDir, name string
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
	f := &File{cacheDir: options.CacheDir, name: fmt.Sprintf("snapshot-%016x", xxhash.Sum64String(root+"\x00"+config))}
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
	data := cache.ReadState(f.cacheDir, f.name, header+string(id[:]))
	if data != nil && s.decode(data) == nil && s.environmentHash == environmentHash(id, &s.record) {
		f.stored, f.before, s.record.Facts = s, s.record.Facts, currentFacts(s.record.Facts, stats)
	}
}

func (f *File) store(s *snapshot) {
	if data, err := s.encode(); err == nil {
		cache.WriteState(f.cacheDir, f.name, header+string(f.identity[:]), data)
	}
}
