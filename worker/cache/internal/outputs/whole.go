package outputs

import (
	"context"
	"maps"
	"slices"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// A file that a run did not write was either skipped by an incremental tool or is no longer made. This file tells the
// two apart. Where it cannot, the result is not saved, and the next run with the key starts from nothing and decides.

// obsolete reports whether there is a reason why the task no longer writes a file: its source is gone, files with
// new names took its place, or a second run from nothing agrees. Without one, the tool may have skipped the file
// because of a state file that is not among the outputs.
func (j *judgement) obsolete(name string) bool {
	return j.lost[stemOf(name)] || j.wasEmptied(name) || j.wrote && (j.repeat || j.vanished <= len(j.newNames))
}

const skipped = "it did not write %s again. If the tool keeps a state file, " +
	"declare that as an output; if not, use --force"

// awaitDeleted distrusts a run that did not bring back an output which someone had deleted.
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
			j.distrust(skipped, name)
			j.Awaited = append(j.Awaited, index.State{Path: name, Role: index.Output, Owner: index.Leftover})
		}
	}
}

// mayHaveSkipped reports whether a run from a whole result may have passed over an output that it still makes.
func (j *judgement) mayHaveSkipped(name string) bool {
	return j.sources[stemOf(name)] || !j.writesAll()
}

// rewroteUnchanged reports whether the task wrote a file again with the same bytes, and wrote no state file.
func (j *judgement) rewroteUnchanged(ctx context.Context) bool {
	isState := func(s index.State) bool {
		return isFile(&s) && j.written(&s) && (isBuildInfo(s.Path) || j.standsApart(s.Path))
	}
	return !slices.ContainsFunc(j.Files, isState) && slices.ContainsFunc(j.Files, func(now index.State) bool {
		before := index.Find(j.before, now.Path)
		return isFile(before) && j.written(&now) && before.Size == now.Size &&
			j.Hash(ctx, &now, nil) == nil && sameContents(before, &now)
	})
}

// distrustAdopted is for a run that wrote over files of unknown origin, as after a build by hand. That is mostly a full
// build. But it is also how a tool looks that found only its state file, and added what had changed since.
func (j *judgement) distrustAdopted() {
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
		j.distrust("it started from %s, which another build left. Its next run will start without", adopted)
	}
}
