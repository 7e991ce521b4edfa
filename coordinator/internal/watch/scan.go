package watch

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/fsnotify/fsnotify"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// snapshot holds the files of a scope by their absolute paths.
type snapshot map[string]file

type file struct {
	stamp         stamp.Stamp
	size, ctime   int64
	mode          uint32
	input, config bool
	// observed marks a path that is only there while it differs from what a task saw.
	observed bool
}

type identity struct{ device, inode uint64 }

func identityOf(st *unix.Stat_t) identity { return identity{uint64(st.Dev), st.Ino} }

// differences returns the paths that were added, changed or removed, sorted.
func (s snapshot) differences(next snapshot) (paths []string) {
	for path, f := range next {
		if old := s[path]; old.stamp != f.stamp || old.mode != f.mode {
			paths = append(paths, path)
		}
	}
	for path, old := range s {
		if _, present := next[path]; !present && !old.observed {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

// scanner takes snapshots, and signals wake when the last may be out of date.
type scanner struct {
	root    string
	wake    chan struct{}
	watcher *fsnotify.Watcher
	// printed are the files that our own output is redirected to.
	printed []identity
}

func newScanner(root string) *scanner {
	s := &scanner{root: root, wake: make(chan struct{}, 1)}
	for _, descriptor := range []int{unix.Stdout, unix.Stderr} {
		var st unix.Stat_t
		if unix.Fstat(descriptor, &st) == nil {
			s.printed = append(s.printed, identityOf(&st))
		}
	}
	return s
}

func (s *scanner) notify() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *scanner) close() {
	if s.watcher != nil {
		_ = s.watcher.Close()
	}
}

// scan starts with a new watcher each time, because fsnotify loses track of the
// folders below one that was renamed.
func (s *scanner) scan(ctx context.Context, scope Scope) (_ snapshot, err error) {
	s.close()
	if s.watcher, err = fsnotify.NewWatcher(); err != nil {
		return nil, fmt.Errorf("cannot watch for changes: %w", err)
	}
	w, scanned := s.newWalk(scope), make(chan struct{})
	defer close(scanned)
	go s.listen(s.watcher, scanned, func(path string) bool { return w.usedByTask(path) || w.matters(scope, path) })
	w.visitScope(ctx, scope)
	if scope.Observed != nil {
		w.visitObserved(ctx, scope.Observed)
	}
	return w.files, errors.Join(w.err, ctx.Err())
}

func (s *scanner) newWalk(scope Scope) *walk {
	w := &walk{scanner: s, ignored: scope.Ignored, files: snapshot{}}
	w.watched, w.linked = map[string]bool{}, map[string]bool{}
	return w
}

func (w *walk) visitScope(ctx context.Context, scope Scope) {
	w.visitAll(ctx, scope.Inputs)
	w.config = true
	w.visitAll(ctx, scope.Configs)
	w.config, w.git = false, fileset.NewIgnores(w.root, func(path string) bool { return !scope.Ignored(path) })
	w.visitAll(ctx, scope.Unignored)
}

func (w *walk) visitAll(ctx context.Context, sets []*fileset.Set) {
	for _, w.set = range sets {
		if w.set == nil {
			continue
		}
		for _, base := range w.set.Bases() {
			if !w.ignored(base) {
				w.watchAbove(base)
				w.visit(ctx, base, nil)
			}
		}
	}
}

// walk is one scan. It is not a fileset walk, since it also needs every folder in
// which a match could appear.
type walk struct {
	*scanner
	ignored func(string) bool
	files   snapshot
	watched map[string]bool
	// linked holds the targets of the links that were followed.
	linked map[string]bool
	// used is what Observed.Paths returned, and leadsToUsed holds those paths and the folders above them.
	used, leadsToUsed map[string]bool
	err               error

	set    *fileset.Set
	config bool
	// git is set for the sets that leave out what it ignores. Like git, they follow no link.
	git *fileset.Ignores
}

// visit follows links, but not into one of the folders that enclose path.
func (w *walk) visit(ctx context.Context, path string, enclosing []identity) {
	var st unix.Stat_t
	if w.err != nil || ctx.Err() != nil || w.ignored(path) || unix.Lstat(path, &st) != nil {
		return
	}
	if w.git != nil && w.git.Ignored(path, st.Mode&unix.S_IFMT == unix.S_IFDIR) {
		return
	}
	if st.Mode&unix.S_IFMT == unix.S_IFLNK && w.git == nil {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			w.watch(filepath.Dir(target))
			w.linked[target] = true
			// If this fails, the link's own status stands.
			_ = unix.Stat(path, &st)
		}
	}
	id := identityOf(&st)
	if st.Mode&unix.S_IFMT != unix.S_IFDIR {
		if w.set.Match(path) && !slices.Contains(w.printed, id) {
			old := w.files[path]
			w.files[path] = file{
				stamp.Of(&st), st.Size, st.Ctim.Nano(), uint32(st.Mode),
				old.input || !w.config, old.config || w.config, false,
			}
		}
		return
	}
	if !w.set.Reaches(path) || slices.Contains(enclosing, id) {
		return
	}
	w.watch(path)
	// A folder that cannot be read is the task's to report.
	entries, _ := os.ReadDir(path)
	for _, entry := range entries {
		below := filepath.Join(path, entry.Name())
		if w.set.Match(below) || !entry.Type().IsRegular() && w.set.Reaches(below) {
			w.visit(ctx, below, append(enclosing, id))
		}
	}
}

// watchAbove watches the folders in which path, or one that encloses it, could
// appear or be renamed: all within the project, or else the nearest that exists.
func (w *walk) watchAbove(path string) {
	dir := filepath.Dir(path)
	if path == w.root || dir == path {
		return
	}
	if _, inside := subpath.Below(w.root, dir); inside || !exists(dir) {
		w.watchAbove(dir)
	}
	w.watch(dir)
}

func (w *walk) watch(dir string) {
	if w.watched[dir] {
		return
	}
	w.watched[dir] = true
	switch err := w.watcher.Add(dir); {
	case errors.Is(err, unix.ENOSPC):
		w.err = fmt.Errorf("cannot watch %s: the system's limit on watched folders is reached; "+
			"narrow the inputs or raise fs.inotify.max_user_watches", dir)
	case errors.Is(err, os.ErrNotExist), errors.Is(err, os.ErrPermission), errors.Is(err, unix.ENOTDIR):
	case err != nil:
		w.err = fmt.Errorf("cannot watch %s: %w", dir, err)
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// maxDigested is the size of the largest file whose contents are compared.
const maxDigested = 8 << 20

// digest is equal for a file that was written again with the same contents.
type digest [sha256.Size]byte

func digestOf(path string, f file) digest {
	hash := sha256.New()
	_, _ = fmt.Fprintln(hash, f.mode, f.size)
	if f.mode&unix.S_IFMT != unix.S_IFREG || copyFile(hash, path) != nil {
		// With no contents to go by, every change counts.
		_, _ = fmt.Fprintln(hash, f.stamp)
	}
	return digest(hash.Sum(nil))
}

func copyFile(to io.Writer, path string) error {
	// The file may have become a FIFO since its stamp was taken.
	from, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer from.Close()
	_, err = io.Copy(to, io.LimitReader(from, maxDigested))
	return err
}
