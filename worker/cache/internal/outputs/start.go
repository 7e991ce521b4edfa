package outputs

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// An incremental tool writes only what it thinks is missing, so what a run leaves is whole only if it started from
// nothing or from a whole result. This file makes that so where it can, and whole.go decides whether it was.

// Run says how a task is about to run.
type Run struct {
	// Inputs is nil if the result is not to be saved. Then the outputs are left as they are.
	Inputs *index.Inputs
	Key    key.Key
	Basis  key.Basis
	// Resumed means that the task goes on from a checkpoint, and so needs what it has written.
	Resumed bool
	// Lost holds the observed inputs of the last run that are gone. Undisturbed keeps observed outputs from being cleared.
	Lost        []string
	Undisturbed bool
}

// start is what was known when a task began to run.
type start struct {
	Run
	// before holds the outputs with their owners, sorted.
	before []index.State
	// whole means that they were those of a saved run, and that none of its inputs is gone.
	whole bool
	// sameSettings means that since that run only sources and dependencies have changed.
	sameSettings bool
	// redefined means that the task itself may have changed, and so may rightly write other files.
	redefined bool
	// repeat means that the last run had this key too, and that its result is untrusted, as under --force.
	repeat bool
	// sources holds the stems of the inputs, and added and lost those that came and went since the last run.
	sources, added, lost map[string]bool
	// aside holds the paths in before that were moved away.
	aside map[string]bool
	// folders are the declared output folders. While they are open, no new folder can get their inodes.
	folders []*os.File
}

// Begin notes the state of the outputs, and clears them unless they are whole. It reports whether it cleared any.
func (t *Task) Begin(ctx context.Context, run Run) (cleared bool) {
	t.forgetGit()
	s := &start{Run: run, aside: map[string]bool{}}
	t.start = s
	// If they cannot be read now, all that is there after the run counts as written by it.
	s.before, _, _ = t.ScanOutputs(ctx)
	_ = index.InParallel(len(s.before), func(i int) error {
		if file := &s.before[i]; t.known[file.Path] != nil || t.claims[file.Path] != nil {
			_ = t.Hash(ctx, file, t.known[file.Path]) // One that cannot be read counts as changed.
		}
		s.before[i].Owner = t.ownerOf(&s.before[i])
		return nil
	})
	if run.Inputs == nil || t.LockErr != nil || t.Crowded != "" {
		s.Inputs = nil
		return false
	}
	t.compareWithLastRun(ctx)
	if s.Resumed {
		s.whole, s.sameSettings = true, true
	}
	for _, base := range t.bases() {
		if folder, err := os.OpenFile(base, os.O_RDONLY|syscall.O_DIRECTORY|syscall.O_NOFOLLOW, 0); err == nil {
			s.folders = append(s.folders, folder)
		}
	}
	if s.whole && s.sameSettings {
		return false
	}
	if t.observed() {
		s.whole = false
		if !s.Undisturbed {
			t.clearObserved(ctx)
		}
		return true
	}
	removed := t.RemoveUndeclaredBuildInfo(run.Inputs.Files)
	if len(s.before) == 0 {
		return removed
	}
	t.clear(ctx)
	return true
}

func (t *Task) compareWithLastRun(ctx context.Context) {
	s := t.start
	s.sources, s.added, s.lost = map[string]bool{}, map[string]bool{}, t.lostStems(s.Inputs.Files)
	earlier := index.ByPath(t.Earlier, index.Input)
	for _, input := range s.Inputs.Files {
		s.sources[stemOf(input.Path)] = true
		if earlier[input.Path] == nil {
			s.added[stemOf(input.Path)] = true
		}
	}
	for _, name := range s.Lost {
		s.lost[stemOf(name)] = true
	}
	saved := t.lastWasSaved()
	s.repeat = !t.Incomplete && (!saved || t.Options.Force) && t.lastKey == s.Key
	s.whole = !t.Incomplete && saved && len(s.lost) == 0 && !t.Options.Force
	for name, known := range t.known {
		if known.Kind() != key.Folder && known.Owner.Ours() {
			s.whole = s.whole && known.Owner == index.Produced && sameContents(known, index.Find(s.before, name))
		}
	}
	var last *store.Metadata
	if t.lastKey != (key.Key{}) {
		last, _ = t.Entries.Read(ctx, t.lastKey)
	}
	s.redefined = last != nil && !s.Basis.SameSettings(last.Record)
	s.sameSettings = last != nil && !s.redefined
	for i := range s.Inputs.Files {
		if now := &s.Inputs.Files[i]; !sameContents(earlier[now.Path], now) && t.isConfig(now.Path) {
			file := t.Absolute(now.Path)
			s.sameSettings = false
			s.redefined = s.redefined || slices.Contains(t.Dispatch.Sources, file) || filepath.Base(file) == "package.json"
		}
	}
}

// isConfig reports whether an input may decide which files a tool writes, as tsconfig.json does.
func (t *Task) isConfig(name string) bool {
	file := t.Absolute(name)
	return slices.Contains(t.Dispatch.Implicit, file) ||
		filepath.Dir(file) == t.Dispatch.WorkingDir && strings.Contains(filepath.Base(file), "config")
}

// pinned reports whether an output is never moved, since the task may need it or it is not ours to move.
func (t *Task) pinned(s *index.State) bool {
	return s.Kind() == key.Special || !store.InProject(s.Path) || t.isOnlyOutput(s.Path) || t.protects(s.Path) ||
		index.Find(t.start.Inputs.Files, s.Path) != nil || t.leftByNeighbour(s) || t.isNeighbours(s) ||
		strings.Contains("/"+s.Path, "/node_modules/") && !isBuildInfo(s.Path)
}

// clears reports whether a file is moved away before the task runs.
func (t *Task) clears(s *index.State) bool {
	switch {
	case !isFile(s) || t.pinned(s):
		return false
	case isBuildInfo(s.Path):
		return true
	case t.start.whole:
		return false
	case t.standingOf(s.Path) == versioned:
		// Someone may have saved it while the task ran. Without its state file, a tool writes the others again.
		return s.Owner.Ours() && t.standsApart(s.Path)
	case t.wasOurs(s.Path) && s.Owner != index.Shared:
		return true
	}
	// The same key must give the same files, so a repeat can find out which of these the task makes.
	return t.start.repeat && (s.Owner == index.Unknown || s.Owner == index.Shared && t.standsApart(s.Path))
}

// clear sets files aside, and removes the task's folders that this empties. What cannot be moved stays.
func (t *Task) clear(ctx context.Context) {
	t.clearWhere(ctx, t.clears, func(s *index.State) bool {
		return !t.start.whole && s.Owner.Ours() && !t.standsApart(s.Path) && !t.pinned(s)
	})
}

// clearWhere sets aside the outputs that setsAside picks, and removes the empty folders that removes picks.
func (t *Task) clearWhere(ctx context.Context, setsAside, removes func(*index.State) bool) {
	p, err := openWriter(t.Root, true)
	if err != nil {
		return
	}
	defer p.close()
	for i := range slices.Backward(t.start.before) {
		s := &t.start.before[i]
		switch {
		case ctx.Err() != nil:
			return
		case setsAside(s):
			t.setAside(p, s)
		case !isFile(s) && removes(s):
			_ = p.remove(s.Path) // It fails unless the folder is empty.
		}
	}
}
