package cache

import (
	"path/filepath"
	"time"

	"github.com/nadle-go/nadle/internal/atomicfile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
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

// Evict keeps the entries, the logs and the user's cache folder within their limits, after a run that did some work.
// The ids are those of the tasks that succeeded. It returns how many of the run's own entries had to go.
func (c *Cache) Evict(began time.Time, ids []string) (own int) {
	folder, options := c.project.Cache, c.project.Options
	c.hits.Flush(folder)
	folder.Sweep(began)
	if !options.Cache {
		return 0
	}
	current := make(map[key.Name]bool, len(ids))
	for _, id := range ids {
		current[key.NameOf(id)] = true
	}
	maxAge := time.Duration(options.MaxCacheAge) * time.Millisecond
	return store.Eviction{
		Cache: folder, MaxSize: options.MaxCacheSize, MaxAge: maxAge, Began: began, Current: current,
	}.Run()
}

// Stats measures the cache.
func (c *Cache) Stats() protocol.CacheStats {
	stats := store.Stats(c.project.Cache)
	stats.MaxSize, stats.MaxAge = c.project.Options.MaxCacheSize, c.project.Options.MaxCacheAge
	return stats
}

// MaskEnvironment keeps the values of the task's variables out of its log, as far as they can be told from its text.
func (e *Entry) MaskEnvironment(env []string) {
	e.log.MaskEnvironment(env, e.task.Dispatch.Task.Params)
}
