package cache

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nadle-go/nadle/internal/atomicfile"
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/observed"
	"github.com/nadle-go/nadle/worker/cache/internal/outputs"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// observation is the part of an Entry for a task with an auto declaration.
type observation struct {
	*observed.Inspector
	env []string
	// list describes the entry of the key, after a hit or a run. states are its paths as the fast check compares them.
	list   *observed.List
	states []index.State
	// lost holds the files that the last run read and that are gone, and changed is true if anything differs.
	lost    []string
	changed bool
	// seen is nil unless the run was observed.
	seen *observe.Result
	// slot is the key under which the remote cache has no list yet, or is zero.
	slot key.Key
	// fetched holds the keys that the lists from there led to.
	fetched []key.Key
}

func readList(path string) *observed.List {
	data, _ := disk.ReadFile(path, observed.MaxSize)
	return observed.Decode(data)
}

func (e *Entry) lastListPath() string { return e.task.Cache.State(layout.Observed, e.task.Name) }

// beginObserved follows the task's lock.
func (e *Entry) beginObserved(ctx context.Context) {
	t, o := e.task, e.observation
	if o == nil {
		return
	}
	o.Inspector = observed.NewInspector(t.Task, o.env)
	o.Last, o.Own = o.Adopt(readList(e.lastListPath())), t.Own(ctx)
	t.Written = index.OutputPaths(t.Earlier)
}

// lookUpObserved tries the lists that the base key leads to. After a miss, the entry's key is still that base.
func (e *Entry) lookUpObserved(ctx context.Context) protocol.Verdict {
	o, base := e.observation, e.key
	var refused []protocol.Reason
	tried := map[key.Key]bool{}
	try := func(list *observed.List) (protocol.Verdict, bool) {
		verdict := e.tryList(ctx, list)
		if verdict.Outcome == protocol.CacheMiss {
			e.key, e.kept, refused = base, nil, append(refused, verdict.Reasons...)
		}
		return verdict, verdict.Outcome != protocol.CacheMiss
	}
	for list := range e.localLists {
		if list == nil || list.Base != base || list.Untrusted != "" || tried[list.Key()] {
			continue
		}
		tried[list.Key()] = true
		if verdict, hit := try(list); hit {
			return verdict
		}
	}
	for list := range e.remoteLists(ctx, base) {
		if verdict, hit := try(list); hit {
			return verdict
		}
	}
	reasons := e.observedReasons(ctx)
	if len(reasons) == 0 && o.Last != nil && o.Last.Untrusted != "" {
		return miss(key.Because("Its last run was not saved, since %s", o.Last.Untrusted))
	}
	if len(reasons) == 0 {
		reasons = append(slices.Compact(refused), protocol.Reason{Kind: protocol.NoPreviousCache})[:1]
	}
	return miss(reasons...)
}

// localLists yields the last list, then those of the task's entries here and in other work trees. Any may be nil.
func (e *Entry) localLists(yield func(*observed.List) bool) {
	t := e.task
	if !yield(e.observation.Last) {
		return
	}
	for _, root := range append([]string{t.Root}, t.Worktrees()...) {
		cache := &layout.Folder{Path: filepath.Join(root, t.Relative(t.Cache.Path))}
		for _, dir := range layout.EntryDirs(cache.TaskDir(t.Name)) {
			if !yield(e.observation.Adopt(readList(dir + "/" + layout.ListName))) {
				return
			}
		}
	}
}

// tryList restores the entry of a list, if the list holds. Its miss has reasons only if something else was in the way.
func (e *Entry) tryList(ctx context.Context, list *observed.List) protocol.Verdict {
	t, o := e.task, e.observation
	states, err := o.Verify(ctx, list)
	if err != nil {
		return miss()
	}
	o.list, o.states, e.key = list, states, list.Key()
	t.Probed = func(name string) bool { return list.Find(name, observed.Probed) != nil }
	verdict := e.lookUp(ctx)
	if verdict.Outcome == protocol.CacheMiss {
		o.list, o.states, t.Written = nil, nil, index.OutputPaths(t.Earlier)
		return verdict
	}
	e.keepList()
	// An entry that has just come from elsewhere has no list yet.
	path := t.Entries.Dir(e.key) + "/" + layout.ListName
	if t.LockErr == nil {
		if _, err := os.Lstat(path); err != nil {
			_ = atomicfile.Write(path, list.Encode(), 0o666) // Without it, only a return to this state is a miss.
		}
	}
	return verdict
}

// afterRestore takes the stamps again, since the restore may have written into folders that the task lists.
func (e *Entry) afterRestore(ctx context.Context, restored []index.State, wrote bool) {
	o := e.observation
	if o == nil {
		return
	}
	e.task.Written = index.OutputPaths(restored)
	if wrote {
		if states, err := o.Verify(ctx, o.list); err == nil {
			o.states = states
		}
	}
}

// Started returns when the task began to run.
func (e *Entry) Started() time.Time { return e.task.Started }

// ShareStats sets whether the fast checks that follow reuse each other's stats of observed paths. It also forgets the
// stats so far, so call it again whenever a task may have changed files.
func (c *Cache) ShareStats(on bool) { c.project.ShareStats(on) }

// keepList stores the list as that of the last run.
func (e *Entry) keepList() {
	t, path := e.task, e.lastListPath()
	if t.LockErr == nil && t.Cache.Create(path, func() error {
		return atomicfile.Write(path, e.observation.list.Encode(), 0o600)
	}) != nil {
		disk.Unlink(path)
	}
}

// saveList puts the list into an entry that is being made.
func (e *Entry) saveList(dir string) error {
	if e.observation == nil {
		return nil
	}
	return disk.WriteNew(dir+"/"+layout.ListName, e.observation.list.Encode())
}

// observedReasons says what differs from the last run, and notes what that means for the next one.
func (e *Entry) observedReasons(ctx context.Context) (reasons []protocol.Reason) {
	t, o := e.task, e.observation
	reasons, o.lost = o.Changes(ctx)
	o.changed = o.Last == nil || o.Last.Base != e.key || len(reasons) > 0
	if latest, ok := t.Entries.Load(ctx); ok && (o.Last == nil || o.Last.Base != e.key) {
		if previous, _ := t.Entries.Read(ctx, latest); previous != nil {
			reasons = append(e.basis.Reasons(previous.Record, t.Root), reasons...)
		}
	}
	return key.Limit(reasons)
}

// adjustRun tells Begin what only the observed inputs show.
func (e *Entry) adjustRun(run *outputs.Run) {
	o := e.observation
	if o == nil {
		return
	}
	run.Lost = o.lost
	// The outputs of a task that is never saved, such as an install, are not cleared before each run.
	run.Undisturbed = o.Last != nil && o.Last.Untrusted != ""
	if !o.changed && o.Last != nil {
		run.Key = o.Last.Key()
	}
}

// mayResume is false if the checkpoint, which has only the base key, may be from other inputs.
func (e *Entry) mayResume() bool {
	o := e.observation
	return o == nil || !protocol.Auto(e.task.Dispatch.Task.Inputs) || !o.changed && o.Last != nil && !e.task.Incomplete
}

// Observing returns the options with which the task's attempts are to be observed, or nil if they need not be.
func (e *Entry) Observing() *observe.Options {
	if e.observation == nil || !e.task.Options.Cache || e.task.Dispatch.Task.Outputs == nil {
		return nil
	}
	// While the task runs, nothing else of the entry is in use.
	return &observe.Options{Unhashed: func(path string) bool {
		name := e.task.Relative(path)
		return e.observation.IsCache(path) || e.task.WasOwn(name) && !e.task.Versioned(name)
	}}
}

// Observed gives Finish what was seen of the task's attempts.
func (e *Entry) Observed(seen observe.Result) { e.observation.seen = &seen }

// end settles the outputs after the last attempt. For an observed task it also makes the list, and from that the key.
func (e *Entry) end(ctx context.Context, succeeded bool) (result outputs.Result, err error) {
	t, o := e.task, e.observation
	if o == nil {
		return t.End(ctx, succeeded && !e.withheld)
	}
	seen := cmp.Or(o.seen, &observe.Result{Incomplete: "it ran without an observer"})
	o.seen = nil
	j := o.Judge(context.WithoutCancel(ctx), e.basis.Key(), *seen, t)
	conclusive := succeeded && !e.withheld && j.Untrusted() == ""
	if protocol.Auto(t.Dispatch.Task.Outputs) {
		result, err = t.EndObserved(ctx, conclusive, outputs.Observation{
			Written: j.Written, Touched: j.Touched, Listed: j.Listed, ReadState: j.ReadState,
		})
	} else {
		result, err = t.End(ctx, conclusive)
	}
	if err != nil {
		return result, err
	}
	// What a run that broke off has not come to read, a tool may still remember from the run before.
	j.ReadState = j.ReadState || !succeeded || seen.Incomplete != "" || e.checkpoint.Load() != nil
	var changed error
	o.list, o.states, changed = j.Conclude(ctx, result.Files)
	o.list.BoundToHome = conclusive && t.AnyHolds(result.Files, o.Homes())
	o.Last = nil
	e.keepList()
	e.key = o.list.Key()
	e.readEntry(ctx)
	reason := j.Untrusted()
	if changed != nil {
		reason = cmp.Or(reason, changed.Error())
	}
	if reason != "" && succeeded && !e.withheld && e.Verdict.Outcome == protocol.CacheMiss && ctx.Err() == nil {
		e.sayNotSaved("%s", reason)
	}
	e.withheld = e.withheld || reason != ""
	return result, nil
}

// fingerprintOf returns what the task adds to the keys of its dependents.
func (e *Entry) fingerprintOf(present []store.Output) string {
	f, o := e.task.Fingerprint(present, e.key), e.observation
	if o == nil || !protocol.Auto(e.task.Dispatch.Task.Outputs) {
		return f.String()
	}
	// A dependent may read more of the task's work than its outputs show.
	switch {
	case e.withheld || o.list == nil:
		f.Digest = depkey.Unknown().Digest
	case o.list.Opaque || Bare(f.Digest):
		prefix := map[bool]string{true: depkey.NoFiles}[Bare(f.Digest)]
		both := depkey.Combine(depkey.Fingerprint{Digest: f.Digest}, depkey.Fingerprint{Digest: e.key.String()})
		f.Digest = prefix + both.Digest
	}
	for i := range f.Sources {
		if key.Name(f.Sources[i].Name) == e.task.Name {
			f.Sources[i].Digest = f.Digest
		}
	}
	return f.String()
}

// observedStates returns what the fast check compares of the observed inputs.
func (e *Entry) observedStates() []index.State {
	if e.observation == nil {
		return nil
	}
	return e.observation.states
}
