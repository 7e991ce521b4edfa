package cache

import (
	"path/filepath"

	"github.com/nadle-go/nadle/internal/atomicfile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// Locate returns the Storage for a run's options, from the disk as it is now.
func Locate(root string, options protocol.Options) protocol.Storage {
	return layout.Locate(root, options)
}

// DurationsPath returns the path of the file that holds how long each task took.
func (c *Cache) DurationsPath() string {
	return filepath.Clean(c.project.Cache.State(layout.Durations, ""))
}

// WriteDurations replaces the file at DurationsPath, if it can.
func (c *Cache) WriteDurations(data []byte) {
	path := c.DurationsPath()
	_ = c.project.Cache.Create(path, func() error { return atomicfile.Write(path, data, 0o600) })
}
