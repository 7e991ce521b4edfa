package sandbox

import (
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/subpath"
)

// Conflicts returns the absolute paths of the files that Keep left alone, since someone changed them in the project
// while the sandbox ran.
func (s *Sandbox) Conflicts() []string { return s.conflicts }

// withoutConflicts drops the changes to files that were saved in the project since a time, and returns their paths.
// A tool's cache that tasks share, and that is no declared output, goes to whichever ends last.
func (k *classifier) withoutConflicts(changes []change, since time.Time) (kept []change, conflicts []string) {
	// A ctime well after the present is from before the clock was set back.
	until := time.Now().Add(2 * time.Second)
	var blocked []string
	kept = slices.DeleteFunc(changes, func(c change) bool {
		path := filepath.Join(k.root, c.name)
		isAbove := func(file string) bool { return subpath.Within(file, path) }
		if slices.ContainsFunc(blocked, isAbove) || c.now != nil && !c.folder() && holdsAny(path, blocked) {
			// It needs the place of a file that stays.
			return true
		}
		var st unix.Stat_t
		if c.before == nil || c.folder() || unix.Lstat(path, &st) != nil ||
			st.Ctim.Nano() < since.UnixNano() || st.Ctim.Nano() > until.UnixNano() {
			return false
		}
		if (k.outputs == nil || !k.outputs.Match(path)) && k.disposable(path, false) {
			return false
		}
		if !k.unchanged(c) {
			blocked = append(blocked, path)
		}
		return true
	})
	return kept, blocked
}

func holdsAny(folder string, files []string) bool {
	return slices.ContainsFunc(files, func(file string) bool { return subpath.Within(folder, file) })
}
