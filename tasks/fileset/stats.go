package fileset

import (
	"errors"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Stats takes each path's stat once, and so is valid only until something is written. Discovery, the snapshot and the
// cache all stat a workspace's config or manifest. It is safe for concurrent use, and a nil one remembers nothing.
type Stats struct {
	root   string
	atRoot bool
	began  time.Time

	mu sync.Mutex
	// known is by path from the root, or by absolute path outside it.
	known map[string]*unix.Stat_t
}

// NewStats returns Stats that know nothing yet.
func NewStats(root string) *Stats {
	dir, _ := unix.Getwd()
	return &Stats{root: strings.TrimSuffix(root, "/") + "/", atRoot: dir == root,
		began: time.Now(), known: map[string]*unix.Stat_t{}}
}

// AtRoot reports whether the root is the current directory. The kernel then finds a path
// from the root sooner than by its whole name, or from a descriptor that threads share.
func (s *Stats) AtRoot() bool { return s.atRoot }

// Began is a time from before the stat of any later call of Lstat.
func (s *Stats) Began() time.Time {
	if s == nil {
		return time.Now()
	}
	return s.began
}

// Lstat takes a clean path that is absolute, or relative to the root. Nobody may change the result.
func (s *Stats) Lstat(path string) (*unix.Stat_t, error) {
	if s == nil {
		return lstat(path)
	}
	name := strings.TrimPrefix(path, s.root)
	s.mu.Lock()
	st := s.known[name]
	s.mu.Unlock()
	if st != nil {
		return st, nil
	}
	switch {
	case s.atRoot && name != "":
		path = name
	case !strings.HasPrefix(path, "/"):
		path = s.root + path
	}
	st, err := lstat(path)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.known[name] = st
	s.mu.Unlock()
	return st, nil
}

func lstat(path string) (*unix.Stat_t, error) {
	st := new(unix.Stat_t)
	return st, Stat(unix.AT_FDCWD, path, st, unix.AT_SYMLINK_NOFOLLOW)
}

// Stat is unix.Fstatat, repeated until no signal interrupts it.
func Stat(folder int, name string, st *unix.Stat_t, flags int) error {
	for {
		if err := unix.Fstatat(folder, name, st, flags); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
