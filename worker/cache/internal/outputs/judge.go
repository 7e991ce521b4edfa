package outputs

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Result is what a run left.
type Result struct {
	// Files are the outputs on disk with their owners, sorted, without those of other tasks.
	Files []index.State
	// Missing holds the absolute paths of declared files that do not exist.
	Missing []string
	// WhyUntrusted says why the files may not be what a fresh run leaves, or is empty.
	WhyUntrusted string
	// Awaited are outputs of earlier runs that should be there and are not.
	Awaited []index.State
}

// judgement compares the end of a run with its start.
type judgement struct {
	*Task
	*start
	Result
	// conclusive is false after a failure, and for a run that is not to be saved.
	conclusive bool
	// wrote means that the task wrote a file that can be its own.
	wrote bool
	// newNames are the files that the task never had, and vanished counts its earlier ones that it did not write again.
	newNames []string
	vanished int
	// emptied holds the output folders that the task removed.
	emptied []string
	// amongSources means that someone's files lie among the outputs, so a new one may be theirs too.
	amongSources bool
	// writesAll reports whether the tool has shown that it skips nothing. It reads files at its first call.
	writesAll func() bool
	// returned holds the owners of the files that came back from aside.
	returned map[string]index.Owner
}

// End follows Begin and the task's last attempt. It brings back the files that were set aside and are still needed,
// and decides whose each output is. It does so even if the run was canceled.
func (t *Task) End(ctx context.Context, succeeded bool) (Result, error) {
	ctx = context.WithoutCancel(ctx)
	t.forgetGit()
	j := &judgement{Task: t, start: cmp.Or(t.start, &start{}), returned: map[string]index.Owner{}}
	j.conclusive = succeeded && j.Inputs != nil
	j.writesAll = sync.OnceValue(func() bool { return j.rewroteUnchanged(ctx) })
	defer t.closeFolders()
	var err error
	if j.Files, j.Missing, err = t.ScanOutputs(ctx); err != nil {
		t.recoverAside()
		return Result{}, err
	}
	j.noteChanges()
	j.awaitDeleted()
	if len(j.aside) > 0 {
		j.settleAside(ctx)
		if j.Files, j.Missing, err = t.ScanOutputs(ctx); err != nil {
			return Result{}, err
		}
	}
	j.Files = t.withoutNeighbours(j.Files, func(s *index.State) bool {
		return !j.written(s) && t.isNeighbours(index.Find(j.before, s.Path))
	})
	for i := range j.Files {
		j.Files[i].Owner = j.owner(&j.Files[i])
	}
	j.distrustAdopted()
	return j.Result, nil
}

func (t *Task) closeFolders() {
	if t.start != nil {
		for _, folder := range t.start.folders {
			_ = folder.Close()
		}
		t.start.folders = nil
	}
}

func (j *judgement) distrust(format, name string, more ...any) {
	if j.conclusive && j.WhyUntrusted == "" {
		j.WhyUntrusted = fmt.Sprintf(format, append([]any{j.Absolute(name)}, more...)...)
	}
}

// written reports whether this run wrote an output.
func (j *judgement) written(s *index.State) bool {
	before := index.Find(j.before, s.Path)
	_, returned := j.returned[s.Path]
	return !returned && (before == nil || j.aside[s.Path] || before.Stamp != s.Stamp)
}

// noteChanges compares the outputs on disk with those from before the run.
func (j *judgement) noteChanges() {
	for i := range j.Files {
		s := &j.Files[i]
		before := index.Find(j.before, s.Path)
		if isFile(s) && j.written(s) {
			j.wrote = j.wrote || before == nil || j.aside[s.Path] || before.Owner != index.Shared
			if before == nil && j.known[s.Path] == nil {
				j.newNames = append(j.newNames, s.Path)
			}
		}
	}
	for name, known := range j.known {
		if known.Kind() != key.Folder && known.Owner.Ours() && index.Find(j.Files, name) == nil {
			j.vanished++
		}
	}
	for _, folder := range j.folders {
		then, _ := folder.Stat()
		if now, err := os.Lstat(folder.Name()); err != nil || !os.SameFile(then, now) {
			j.emptied = append(j.emptied, folder.Name())
		}
	}
	j.amongSources = slices.ContainsFunc(j.before, func(s index.State) bool {
		return isFile(&s) && !s.Owner.Ours() && !j.isNeighbours(&s) && j.standingOf(s.Path) == versioned
	})
}

func (j *judgement) wasEmptied(name string) bool {
	return slices.ContainsFunc(j.emptied, func(folder string) bool { return subpath.Within(folder, j.Absolute(name)) })
}

func (j *judgement) owner(s *index.State) index.Owner {
	before := index.Find(j.before, s.Path)
	if owner, ok := j.returned[s.Path]; ok {
		return owner
	}
	switch {
	case !isFile(s) && isFolderOfOthers(before):
		return before.Owner
	case !isFile(s):
		return index.Produced
	case !j.written(s):
		return j.ownerOfUntouched(before)
	}
	if !isFile(before) || j.aside[s.Path] {
		if j.amongSources && !j.wasOurs(s.Path) && j.standingOf(s.Path) == versioned {
			return index.Shared
		}
		return index.Produced
	}
	if before.Owner.Ours() {
		return index.Produced
	}
	switch standing := j.standingOf(s.Path); {
	case j.wasEmptied(s.Path) && standing != versioned:
	case standing == versioned, j.isOnlyOutput(s.Path), isEnvFile(s.Path),
		standing == unversioned && (j.standsApart(s.Path) || before.Owner == index.Shared):
		// The task may have kept a part of what was there.
		j.updated[s.Path] = standing != versioned
		return index.Shared
	}
	return index.Produced
}

func isFolderOfOthers(s *index.State) bool {
	return s != nil && s.Kind() == key.Folder && !s.Owner.Ours()
}

// ownerOfUntouched takes the file's state from before the run.
func (j *judgement) ownerOfUntouched(s *index.State) index.Owner {
	if !j.conclusive {
		return s.Owner
	}
	isNew, isVersioned := j.added[stemOf(s.Path)], j.standingOf(s.Path) == versioned
	// New names without new inputs are hashed names, and the files with the old ones are left over.
	skippable := j.whole && j.sameSettings && (j.Resumed || len(j.newNames) == 0 || len(j.added) > 0)
	skippable = skippable && (j.Resumed || isVersioned || j.mayHaveSkipped(s.Path))
	switch {
	case s.Owner == index.Shared, s.Owner == index.Stray && !isNew:
		return s.Owner
	case s.Owner == index.Produced && (skippable || j.pinned(s)), j.Resumed && s.Owner != index.Foreign && !isVersioned:
		return index.Produced
	case s.Owner.Ours() && isVersioned && j.lost[stemOf(s.Path)]:
		return index.Stray
	case s.Owner.Ours() && isVersioned:
		return index.Leftover
	case isVersioned, j.pinned(s), j.repeat:
		return index.Shared
	case s.Owner == index.Foreign && j.whole && !isNew:
		return index.Stray
	}
	j.distrust("%s was there before, and it did not write that file. Its next run will tell whether it makes it", s.Path)
	if s.Owner.Ours() {
		return index.Leftover
	}
	return index.Unknown
}
