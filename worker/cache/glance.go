package cache

import (
	"sync"

	"github.com/nadle-go/nadle/protocol"
)

// Glance is the half of a Shortcut that reads the disk. It needs no fingerprints of
// dependencies, so many can be taken at once. It holds until anything is written.
type Glance struct {
	cache    *Cache
	seal     seal
	passesOn string
}

var spareIndexes = sync.Pool{New: func() any { return new(index) }}

func (s *Survey) glance(at slot) *Glance {
	c := s.cache
	x := spareIndexes.Get().(*index)
	defer spareIndexes.Put(x)
	if !x.readAt(s.indexes.fd, string(at)) || x.busy || !s.stampsHold(x.seen) || !c.contentsHold(at, x) {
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
		return s.cache.compareOne(s.root, &seen[i], before)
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
