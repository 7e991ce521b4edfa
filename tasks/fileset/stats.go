package fileset

import (
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Stats takes each path's stat once, for all who look at it before anything is written:
// discovery, the snapshot and the cache each look at a workspace's config or manifest.
// It is safe for concurrent use.
type Stats struct {
	root  string
	began time.Time

	mu sync.Mutex
	// known is by path from the root, or by absolute path outside it.
	known map[string]*unix.Stat_t
}

// NewStats returns Stats that know nothing yet.
func NewStats(root string) *Stats {
	return &Stats{root: strings.TrimSuffix(root, "/") + "/", began: time.Now(), known: map[string]*unix.Stat_t{}}
}

// Began is a time from before every stat.
func (s *Stats) Began() time.Time { return s.began }

// Lstat takes a path that is absolute, or relative to the root. Nobody may change the result.
func (s *Stats) Lstat(path string) (*unix.Stat_t, error) {
	name := strings.TrimPrefix(path, s.root)
	s.mu.Lock()
	st := s.known[name]
	s.mu.Unlock()
	if st != nil {
		return st, nil
	}
	if !strings.HasPrefix(path, "/") {
		path = s.root + path
	}
	st = new(unix.Stat_t)
	if err := Stat(unix.AT_FDCWD, path, st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.known[name] = st
	s.mu.Unlock()
	return st, nil
}
