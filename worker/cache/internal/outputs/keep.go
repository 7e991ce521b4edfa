package outputs

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
)

// Git's rules and the history tell only whose a file is likely to be. One that a person saves while the task runs looks
// like the task's. So what a restore or a clearing takes out of the project is moved to the folder of kept files,
// unless an entry holds it and there is a reason why it has to go.

// Kept describes the files that one dispatch moved out of the project.
type Kept struct {
	// Dir holds them, by their paths from the root.
	Dir string
	// Suspect lists those that may well be someone's work, and Other the rest.
	Suspect, Other []string
}

// disposal is what becomes of a file that leaves the project.
type disposal byte

const (
	drop disposal = iota
	keepOther
	keepSuspect
)

// disposalOf takes a file's state with its owner. Explained means that the task has another file in its place, or no
// longer has its source.
func (t *Task) disposalOf(s *index.State, explained bool) disposal {
	switch ours := s.Owner.Ours(); {
	case !isFile(s), isBuildInfo(s.Path), t.leftByNeighbour(s), ours && (t.mirrors || t.observed()):
		return drop
	case ours && explained && t.lastWasSaved():
		return drop
	case explained && (ours || t.wasOurs(s.Path) && t.standingOf(s.Path) == unversioned):
		// Outside a repository, Nadle restores an edited output without a word.
		return keepOther
	}
	return keepSuspect
}

// succession explains why files are no longer written.
type succession struct {
	// lost holds the stems of the inputs that are gone, and newNames the outputs that the task never had.
	lost     map[string]bool
	newNames []string
}

func (s succession) explains(name string) bool {
	replaces := func(other string) bool { return sameButHash(name, other) }
	return s.lost[stemOf(name)] || slices.ContainsFunc(s.newNames, replaces)
}

// sameButHash reports whether two paths may differ only in a hash, as main-1f3a77c2.js and main-9c0b41de.js do.
func sameButHash(a, b string) bool {
	const minHash = 6
	if len(a) != len(b) || path.Ext(a) != path.Ext(b) {
		return false
	}
	start, end := 0, len(a)
	for start < end && a[start] == b[start] {
		start++
	}
	for start < end && a[end-1] == b[end-1] {
		end--
	}
	return end-start >= minHash
}

// lostStems returns the stems of the last run's inputs that are not among these.
func (t *Task) lostStems(inputs []index.State) map[string]bool {
	lost := map[string]bool{}
	for i := range t.Earlier {
		if s := &t.Earlier[i]; s.Role == index.Input && index.Find(inputs, s.Path) == nil {
			lost[stemOf(s.Path)] = true
		}
	}
	return lost
}

// keep has move take a file to its path among the kept files.
func (t *Task) keep(name string, d disposal, move func(to string) error) (err error) {
	if t.kept.Dir == "" {
		if t.kept.Dir, err = t.Cache.MakeKeptDir(t.Name); err != nil {
			return err
		}
	}
	if err := move(filepath.Join(t.kept.Dir, name)); err != nil {
		return err
	}
	if d == keepSuspect {
		t.kept.Suspect = append(t.kept.Suspect, name)
	} else {
		t.kept.Other = append(t.kept.Other, name)
	}
	return nil
}

// keepAside moves a file that was set aside to the kept files.
func (t *Task) keepAside(file, name string, d disposal) error {
	return t.keep(name, d, func(to string) error {
		from, err := os.OpenRoot(filepath.Dir(file))
		if err != nil {
			return err
		}
		defer from.Close()
		return moveTo(from, filepath.Base(file), to)
	})
}

// eachFile calls do with the path of each file and link below a folder, and with its path from there.
func eachFile(top string, do func(file, name string)) {
	_ = filepath.WalkDir(top, func(file string, entry fs.DirEntry, err error) error {
		if name, _ := filepath.Rel(top, file); err == nil && !entry.IsDir() && name != "." {
			do(file, name)
		}
		return nil
	})
}

// TakeKept returns what was kept since its last call.
func (t *Task) TakeKept() Kept {
	kept := t.kept
	t.kept = Kept{}
	slices.Sort(kept.Suspect)
	slices.Sort(kept.Other)
	return kept
}
