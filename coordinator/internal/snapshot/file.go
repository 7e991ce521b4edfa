package snapshot

import (
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/nadle-go/nadle/worker/cache"
)

// The identity follows the header.
const header = "nadle snapshot 1\n"

// name differs for each root and --config, so that they do not push one another out.
func (r Request) name() string {
	return fmt.Sprintf("snapshot-%016x", xxhash.Sum64String(r.Load.Root+"\x00"+r.Load.Workspaces[0].File))
}

// read returns nil unless there is a sound snapshot of that identity.
func (r Request) read(id digest) *snapshot {
	s := &snapshot{identity: id}
	if data := cache.ReadState(r.Options.CacheDir, r.name(), header+string(id[:])); data == nil || s.decode(data) != nil {
		return nil
	}
	return s
}

func (r Request) store(s *snapshot) {
	if r.ReadOnly {
		return
	}
	if data, err := s.encode(); err == nil {
		cache.WriteState(r.Options.CacheDir, r.name(), header+string(s.identity[:]), data)
	}
}
