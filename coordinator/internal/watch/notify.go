package watch

import (
	"path/filepath"
	"slices"

	"github.com/fsnotify/fsnotify"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// listen signals wake for each notification that matters. That can be told only once scanned is closed.
func (s *scanner) listen(watcher *fsnotify.Watcher, scanned <-chan struct{}, matters func(path string) bool) {
	pending := map[string]bool{}
	for open := true; open; {
		var event fsnotify.Event
		select {
		case event, open = <-watcher.Events:
			pending[event.Name] = true
		case _, open = <-watcher.Errors:
			// Notifications were lost, which the next scan makes up for.
			pending[""] = true
		case <-scanned:
			scanned = nil
		}
		if open && scanned == nil {
			for path := range pending {
				if path == "" || matters(path) {
					s.notify()
				}
			}
			clear(pending)
		}
	}
}

// matters reports whether a change at path could make the next scan differ from this finished one. Folders are watched
// whole, so without this each line of a server's log would cost a scan.
func (w *walk) matters(scope Scope, path string) bool {
	if w.ignored(path) {
		return false
	}
	if _, known := w.files[path]; known || w.watched[path] || w.linked[path] || filepath.Base(path) == ".gitignore" {
		return true
	}
	var st unix.Stat_t
	if unix.Lstat(path, &st) != nil || slices.Contains(w.printed, identityOf(&st)) {
		return false
	}
	selects := func(set *fileset.Set) bool {
		encloses := func(base string) bool {
			_, below := subpath.Below(path, base)
			return below
		}
		return set != nil && (set.Match(path) ||
			st.Mode&unix.S_IFMT != unix.S_IFREG && (set.Reaches(path) || slices.ContainsFunc(set.Bases(), encloses)))
	}
	// The watcher names a folder by the first path that it was given, which may lead through a link.
	resolved, _ := filepath.EvalSymlinks(filepath.Dir(path))
	return resolved != filepath.Dir(path) || w.leadsToLinked(path) ||
		slices.ContainsFunc(scope.Inputs, selects) || slices.ContainsFunc(scope.Configs, selects) ||
		slices.ContainsFunc(scope.Unignored, selects) && !w.git.Ignored(path, st.Mode&unix.S_IFMT == unix.S_IFDIR)
}

// leadsToLinked reports whether path lies in a folder that the scan has also reached through a link.
func (w *walk) leadsToLinked(path string) bool {
	for target := range w.linked {
		if _, below := subpath.Below(target, path); below {
			return true
		}
	}
	return false
}
