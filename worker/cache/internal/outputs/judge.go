package outputs

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"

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
	// Doubt says why the files may not be what a fresh run leaves, or is empty.
	Doubt string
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
	defer t.closeFolders()
	var err error
	if j.Files, j.Missing, err = t.ScanOutputs(ctx); err != nil {
		t.recoverAside()
		return Result{}, err
	}
	j.survey()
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
	j.doubtAdopted()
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

func (j *judgement) doubt(format, name string, more ...any) {
	if j.conclusive && j.Doubt == "" {
		j.Doubt = fmt.Sprintf(format, append([]any{j.Absolute(name)}, more...)...)
	}
}

// written reports whether this run wrote an output.
func (j *judgement) written(s *index.State) bool {
	before := index.Find(j.before, s.Path)
	_, returned := j.returned[s.Path]
	return !returned && (before == nil || j.aside[s.Path] || before.Stamp != s.Stamp)
}

func (j *judgement) survey() {
	for i := range j.Files {
		s := &j.Files[i]
		if before := index.Find(j.before, s.Path); isFile(s) && j.written(s) {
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

// obsolete reports whether there is a reason why the task no longer writes a file: its source is gone, files with
// new names took its place, or a second run from nothing agrees. Without one, the tool may have skipped the file
// because of a state file that is not among the outputs.
func (j *judgement) obsolete(name string) bool {
	return j.lost[stemOf(name)] || j.wasEmptied(name) || j.wrote && (j.repeat || j.vanished <= len(j.newNames))
}

const skipped = "it did not write %s again. If the tool keeps a state file, " +
	"declare that as an output; if not, use --force"

// awaitDeleted doubts a run that did not bring back an output which someone had deleted.
func (j *judgement) awaitDeleted() {
	if j.Options.Force || j.redefined {
		return
	}
	for _, name := range slices.Sorted(maps.Keys(j.known)) {
		known := j.known[name]
		expected := known.Owner.Ours() || known.Owner == index.Shared && !j.wrote
		gone := index.Find(j.before, name) == nil && index.Find(j.Files, name) == nil
		if !expected || !gone || known.Kind() == key.Folder || !j.OutputSet.Match(j.Absolute(name)) {
			continue
		}
		if (!j.conclusive || !j.obsolete(name)) && (known.Owner.Ours() || j.standingOf(name) != versioned) {
			j.doubt(skipped, name)
			j.Awaited = append(j.Awaited, index.State{Path: name, Role: index.Output, Owner: index.Leftover})
		}
	}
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
	standing := j.standingOf(s.Path)
	switch {
	case !isFile(before) || j.aside[s.Path]:
		if standing == versioned && j.amongSources && !j.wasOurs(s.Path) {
			return index.Shared
		}
	case before.Owner.Ours(), j.wasEmptied(s.Path) && standing != versioned:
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
	j.doubt("%s was there before, and it did not write that file. Its next run will tell whether it makes it", s.Path)
	if s.Owner.Ours() {
		return index.Leftover
	}
	return index.Unknown
}

// doubtAdopted is for a run that wrote over files of unknown origin, as after a build by hand. That is mostly a full
// build. But it is also how a tool looks that found only its state file, and added what had changed since.
func (j *judgement) doubtAdopted() {
	if !j.conclusive || j.whole || j.repeat || len(j.emptied) > 0 {
		return
	}
	adopted := ""
	for i := range j.before {
		s := &j.before[i]
		switch now := index.Find(j.Files, s.Path); {
		case !isFile(s) || j.isNeighbours(s):
		case now == nil && !j.aside[s.Path], j.aside[s.Path] && (isBuildInfo(s.Path) || j.standsApart(s.Path)):
			// The tool cleans up after itself, or has had to do without its state file.
			return
		case now != nil && j.written(now) && !j.aside[s.Path] && !s.Owner.Ours() && s.Owner != index.Shared &&
			!j.pinned(s) && j.standingOf(s.Path) != versioned && (adopted == "" || j.standsApart(s.Path)):
			adopted = s.Path
		}
	}
	isPayload := func(s index.State) bool { return isFile(&s) && !j.standsApart(s.Path) }
	isFolder := func(base string) bool { return !isFile(index.Find(j.Files, j.Relative(base))) }
	hollow := slices.ContainsFunc(j.bases(), isFolder) && !slices.ContainsFunc(j.Files, isPayload)
	if adopted != "" && (len(j.newNames) > 0 || hollow) {
		j.doubt("it started from %s, which another build left. Its next run will start without", adopted)
	}
}
