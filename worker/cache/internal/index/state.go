package index

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Role is why a path matters to a task. The numbers are stored in the index.
type Role byte

// The roles.
const (
	Input          Role = iota // For a link, the state covers the link and its target.
	Consulted                  // The search for inputs listed, looked up or read it: a folder, a path or a file of git's.
	Output                     // The state leaves out a link's target and a folder's contents.
	Metadata                   // It is a metadata file in the cache folder.
	Listed                     // As Consulted, for the search for outputs.
	Observed                   // The task was seen to use it. The state is as for an Output.
	ObservedFolder             // The task was seen to list it. Its Sum stands for the names in it.
)

// Owner says who put something among a task's outputs. The numbers are stored in the index.
// An input is Produced if the task wrote it again with the same bytes.
type Owner byte

// The owners.
const (
	Foreign  Owner = iota // Someone else put it there, and the task has not run since.
	Produced              // The task or a restore wrote all of it.
	Unknown               // It may be either.
	Leftover              // It was Produced, but a fresh run may no longer make it.
	Shared                // It is part of the task's result, but may hold someone's work.
	Stray                 // A fresh run does not make it, so it is in no entry.
)

// Ours reports whether the task is known to have written the file.
func (o Owner) Ours() bool { return o == Produced || o == Leftover }

// State is what was at a path at one moment.
type State struct {
	// Path is relative to the root. Stamp is 0 if nothing is there, and Sum is set by Hash.
	Path  string
	Stamp stamp.Stamp
	Sum   key.Sum
	Mode  uint16
	Role  Role
	Owner Owner
	// Racy means that the contents could change again and keep this stamp.
	Racy bool
	// implicit marks an input that the task need not declare.
	implicit bool
	// covered marks an output folder that the fast check compares through another state.
	covered bool

	// The rest is not stored. For a link that is followed, it is about the target.
	targetMode     uint16
	Size, Modified int64
}

// Kind returns the type of the file.
func (s *State) Kind() key.Kind { return kindOf(s.Mode) }

// Permissions returns the bits that an entry keeps, which for a link are none.
func (s *State) Permissions() fs.FileMode {
	if s.Kind() == key.Link {
		return 0
	}
	return fs.FileMode(s.Mode) & fs.ModePerm
}

func kindOf(mode uint16) key.Kind {
	switch mode & unix.S_IFMT {
	case 0:
		return key.Absent
	case unix.S_IFREG:
		if mode&0o100 != 0 {
			return key.Executable
		}
		return key.File
	case unix.S_IFLNK:
		return key.Link
	case unix.S_IFDIR:
		return key.Folder
	}
	return key.Special
}

// matches reports whether s, an earlier state, proves that the contents are the same now.
func (s *State) matches(now *State) bool {
	return s != nil && !s.Racy && s.Stamp == now.Stamp && s.Role == now.Role
}

// Stat returns the state of a path, without its Sum. That nothing is there is not an error.
func (p *Project) Stat(path string, as Role) (State, error) {
	return p.statAt(unix.AT_FDCWD, p.Absolute(path), State{Path: path, Role: as}, time.Now())
}

// statAt completes s from the stat of a name in an open folder. The caller takes the time before the call.
func (p *Project) statAt(folder int, name string, s State, before time.Time) (State, error) {
	var st unix.Stat_t
	err := fileset.Stat(folder, name, &st, unix.AT_SYMLINK_NOFOLLOW)
	if err == nil {
		s.Mode = uint16(st.Mode)
		isLink := s.Kind() == key.Link
		if s.Role.unfollowed() && !isLink && !s.Kind().Regular() {
			s.Stamp = stamp.Stamp(s.Mode)
			return s, nil
		}
		s.add(&st, p.Clock.Racy(&st, before))
		if s.Role.unfollowed() || !isLink {
			return s, nil
		}
		s.targetMode = 0
		if !p.reads(p.Absolute(s.Path)) {
			return s, nil
		}
		err = fileset.Stat(folder, name, &st, 0)
	}
	switch {
	case err == nil:
		s.add(&st, p.Clock.Racy(&st, before))
	case !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOTDIR) && !errors.Is(err, unix.ELOOP):
		return s, &fs.PathError{Op: "stat", Path: p.Absolute(s.Path), Err: err}
	}
	return s, nil
}

func (s *State) add(st *unix.Stat_t, racy bool) {
	s.Stamp, s.Racy = s.Stamp.Add(st), s.Racy || racy
	s.targetMode, s.Size, s.Modified = uint16(st.Mode), st.Size, st.Mtim.Nano()
}

// Hash fills in the Sum of what Stat found, from an earlier state if that still holds.
// For the roles Consulted and Metadata only a change matters, so it reads only a racy file.
func (p *Project) Hash(ctx context.Context, s, earlier *State) (err error) {
	far := kindOf(s.targetMode)
	switch {
	case earlier.matches(s):
		s.Sum, s.Racy = earlier.Sum, false
	case s.Role == ObservedFolder && s.Kind() == key.Folder:
		s.Sum, err = listingOf(p.Absolute(s.Path))
	case s.Role == Consulted || s.Role == Listed:
		if !s.Racy || !p.reads(p.Absolute(s.Path)) {
			return nil
		}
		if far == key.Folder {
			s.Sum, err = listingOf(p.Absolute(s.Path))
		} else if far.Regular() {
			s.Sum, err = p.Copy(ctx, io.Discard, p.Absolute(s.Path), s.Size)
		}
	case s.Role == Metadata && (!s.Racy || !s.Kind().Regular()):
	case s.Role == Metadata:
		// The cache folder need not lie where a confined task may read.
		s.Sum, err = (&Project{shared: p.shared}).Copy(ctx, io.Discard, p.Absolute(s.Path), s.Size)
	case s.Kind().Regular():
		s.Sum, err = p.Copy(ctx, io.Discard, p.Absolute(s.Path), s.Size)
	case s.Kind() == key.Link:
		if !p.reads(filepath.Dir(p.Absolute(s.Path))) {
			return p.denied(p.Absolute(s.Path))
		}
		var target string
		if target, err = os.Readlink(p.Absolute(s.Path)); err != nil {
			return err
		}
		s.Sum = sha256.Sum256([]byte(target))
		if s.Role.unfollowed() {
			return nil
		}
		var contents key.Sum
		if far.Regular() {
			contents, err = p.Copy(ctx, io.Discard, p.Absolute(s.Path), s.Size)
		}
		s.Sum = sha256.Sum256(fmt.Appendf(nil, "%s %s %s", s.Sum, far, contents))
	}
	return err
}

// StatAndHash is Stat and then Hash.
func (p *Project) StatAndHash(ctx context.Context, path string, as Role, earlier *State) (State, error) {
	s, err := p.Stat(path, as)
	if err == nil {
		err = p.Hash(ctx, &s, earlier)
	}
	return s, err
}

func listingOf(dir string) (key.Sum, error) {
	entries, err := os.ReadDir(dir)
	hash := sha256.New()
	for _, entry := range entries {
		_, _ = fmt.Fprintf(hash, "%d %s/", entry.Type(), entry.Name())
	}
	return key.Sum(hash.Sum(nil)), err
}

// WithRole returns the states of one role.
func WithRole(list []State, as Role) []State {
	return slices.DeleteFunc(slices.Clone(list), func(s State) bool { return s.Role != as })
}

// ByPath returns the states of one role by their paths.
func ByPath(list []State, as Role) map[string]*State {
	found := make(map[string]*State, len(list))
	for i := range list {
		if list[i].Role == as {
			found[list[i].Path] = &list[i]
		}
	}
	return found
}

func comparePaths(a, b State) int { return strings.Compare(a.Path, b.Path) }

// sortedSet sorts by path, and keeps the first state of each.
func sortedSet(list []State) []State {
	slices.SortStableFunc(list, comparePaths)
	return slices.CompactFunc(list, func(a, b State) bool { return a.Path == b.Path })
}

// Find returns the state of a path in a sorted list, or nil.
func Find(sorted []State, path string) *State {
	if i, ok := slices.BinarySearchFunc(sorted, State{Path: path}, comparePaths); ok {
		return &sorted[i]
	}
	return nil
}

// InParallel calls do for each number below n, on several cores if that pays, and stops at the first error.
func InParallel(n int, do func(i int) error) error {
	const batch = 256
	doBatch := func(start int) (err error) {
		for i := start; i < min(start+batch, n) && err == nil; i++ {
			err = do(i)
		}
		return err
	}
	if n <= batch {
		return doBatch(0)
	}
	group, ctx := errgroup.WithContext(context.Background())
	group.SetLimit(min(runtime.GOMAXPROCS(0), 8))
	for start := 0; start < n && ctx.Err() == nil; start += batch {
		group.Go(func() error { return doBatch(start) })
	}
	return group.Wait()
}
