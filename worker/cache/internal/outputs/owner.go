package outputs

import (
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// standing is what git says about a file, and so how likely it is to be someone's work.
type standing byte

const (
	ignored     standing = iota // Git ignores it, so it is generated.
	unversioned                 // There is no repository to ask.
	versioned                   // Git does not ignore it.
)

// standingOf reads git's files at its first call, and again after forgetGit.
func (t *Task) standingOf(name string) standing {
	if t.ignores == nil {
		var readable func(string) bool
		if t.Policy != nil {
			readable = t.Policy.Reads
		}
		t.ignores = fileset.NewIgnores(t.Root, readable)
	}
	absolute := t.Absolute(name)
	switch {
	case !store.InProject(name):
		return versioned
	case isBuildInfo(name), t.ignores.Ignored(absolute, false) && t.ignores.Err() == nil:
		return ignored
	case t.ignores.InRepository(absolute), t.DeclaresGit():
		// Inputs.git() passes over untracked outputs, so even without a repository no key shows an edit to one.
		return versioned
	}
	return unversioned
}

func (t *Task) forgetGit() { t.ignores = nil }

// ownerOf returns the owner of a hashed output that this run did not write.
func (t *Task) ownerOf(s *index.State) index.Owner {
	known := t.known[s.Path]
	switch {
	case known != nil && (sameContents(known, s) || known.Owner == index.Shared || known.Owner == index.Stray):
		return known.Owner
	case t.wasOurs(s.Path) && isFile(s) && t.editsAreWork(s.Path):
		return index.Shared
	case t.Incomplete || known != nil && known.Owner != index.Foreign:
		return index.Unknown
	}
	return index.Foreign
}

// editsAreWork reports whether a change to one of the task's files is someone's work, though git does not say so: it
// is an env file, or there is no repository and it lies in a folder that was there before the task.
func (t *Task) editsAreWork(name string) bool {
	return isEnvFile(name) || t.standingOf(name) == unversioned && isFolderOfOthers(t.known[path.Dir(name)])
}

// isEnvFile reports whether a path is like .env.local or app.env, which a task creates and a person then fills in.
func isEnvFile(name string) bool {
	return strings.HasPrefix(path.Base(name), ".env") || path.Ext(name) == ".env"
}

// wasOurs reports whether the task wrote a path in an earlier run, whatever is there now.
func (t *Task) wasOurs(name string) bool { return t.known[name] != nil && t.known[name].Owner.Ours() }

func sameContents(a, b *index.State) bool {
	return a != nil && b != nil && a.Sum == b.Sum &&
		(a.Kind() == b.Kind() || a.Kind().Regular() && b.Kind().Regular())
}

// isFile is true for all that exists and is no folder.
func isFile(s *index.State) bool { return s != nil && s.Kind() != key.Folder && s.Kind() != key.Absent }

// standsApart reports whether a file is declared by name or is hidden. A tool's state file mostly is, and so is a
// file that a tool only updates, such as a README or .env.
func (t *Task) standsApart(name string) bool {
	return strings.HasPrefix(path.Base(name), ".") || slices.Contains(t.bases(), t.Absolute(name))
}

// isOnlyOutput reports whether the task declares nothing but this file, which then cannot describe any other.
func (t *Task) isOnlyOutput(name string) bool {
	return len(t.bases()) == 1 && t.bases()[0] == t.Absolute(name)
}

func (t *Task) bases() []string {
	if t.outputBases == nil {
		t.outputBases = t.OutputSet.Bases()
	}
	return t.outputBases
}

// stemOf returns "b" for both src/b.ts and dist/b.d.ts, which is all that ties an output to its source.
func stemOf(name string) string {
	stem, _, _ := strings.Cut(strings.TrimPrefix(path.Base(name), "."), ".")
	return stem
}
