package cache

import (
	"os"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Survey takes glances at many tasks. It keeps two folders open, so it is for a time
// in which nothing in the project is written. It is safe for concurrent use.
type Survey struct {
	cache         *Cache
	root, indexes descriptor
	// stats has those of the implicit inputs, which many tasks share.
	stats *fileset.Stats
}

// Survey returns nil if no task can be up to date without a worker. It goes on from stats, which may be nil.
func (c *Cache) Survey(stats *fileset.Stats) *Survey {
	if !c.enabled || c.debug || c.options.Sandbox != nil {
		return nil
	}
	indexes, err := open(c.statePath(indexRoom, ""), os.O_RDONLY, 0)
	if err != nil {
		return nil
	}
	root, err := open(c.root, os.O_RDONLY, 0)
	if err != nil {
		_ = indexes.Close()
		return nil
	}
	if stats == nil {
		stats = fileset.NewStats(c.root)
	}
	return &Survey{cache: c, root: root, indexes: indexes, stats: stats}
}

// Close follows the last Glance.
func (s *Survey) Close() {
	_ = s.root.Close()
	_ = s.indexes.Close()
}

// Glance is the half of a Shortcut that reads the disk. It needs no fingerprints of
// dependencies, so many can be taken at once. It holds until anything is written.
type Glance struct {
	cache    *Cache
	seal     seal
	passesOn string
}

var spareIndexes = sync.Pool{New: func() any { return new(index) }}

// Glance returns nil unless all files are as the task's index has them. A confined
// task gets none, since what it may read depends on its dispatch.
func (s *Survey) Glance(task *protocol.Task) *Glance {
	if !task.Cacheable() || task.OptionsFunction || task.Sandbox != nil {
		return nil
	}
	c, slot := s.cache, slotOf(task.ID)
	x := spareIndexes.Get().(*index)
	defer spareIndexes.Put(x)
	if !x.readAt(s.indexes.fd, string(slot)) || x.busy || !s.stampsHold(x.seen) || !c.contentsHold(slot, x) {
		return nil
	}
	return &Glance{cache: c, seal: x.seal, passesOn: x.passesOn}
}

func (s *Survey) stampsHold(seen []sighting) bool {
	before := s.cache.clock.now()
	return inParallel(len(seen), func(i int) error {
		if seen[i].implicit && s.sharedHolds(&seen[i]) {
			return nil
		}
		return s.cache.compareOne(s.root.fd, &seen[i], before)
	}) == nil
}

// sharedHolds is false for a link, whose stamp covers its far end too.
func (s *Survey) sharedHolds(then *sighting) bool {
	st, err := s.stats.Lstat(then.path)
	if err != nil || !then.kind().regular() {
		return false
	}
	var now sighting
	now.add(st, false)
	return now.stamp == then.stamp
}

// Shortcut reports whether the task is up to date, and what it passes on. The glance may be nil.
func (g *Glance) Shortcut(dispatch *protocol.Execute, env []string) (fingerprint string, ok bool) {
	if g == nil || g.seal != g.cache.sealOf(dispatch, nil, env) {
		return "", false
	}
	return g.passesOn, true
}
