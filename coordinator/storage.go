package coordinator

import (
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// locateStorage leaves the user's cache folder out if --cache-dir names a folder for everything. A config's cacheDir
// cannot do that: the snapshot has to be found before the config is known.
func (s *Session) locateStorage(root string, options protocol.Options) protocol.Storage {
	storage := cache.Locate(root, options)
	if _, chosen := s.request.Flags["cacheDir"]; chosen && storage.NodeModules == "" {
		return protocol.Storage{}
	}
	return storage
}

// CacheStats measures the cache.
func (s *Session) CacheStats() protocol.CacheStats { return s.cache.Stats() }
