// Package outputs saves and restores a task's outputs, and tracks who wrote each file among them.
package outputs

import (
	"context"
	"crypto/sha256"
	"errors"
	"os"
	"slices"

	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// Task is the outputs of one dispatch, with their history from the task's index.
type Task struct {
	*index.Task
	Entries *store.Entries
	// Earlier is the content of the task's index, once it is locked.
	Earlier []index.State
	// Incomplete means that the task may have written things that Earlier lacks: it was
	// killed, or the index is lost, or is about other declarations or another checkout.
	Incomplete bool
	// LockErr is nil while the task's lock is held. Without the lock, nothing is saved or recorded.
	LockErr error

	lock *index.Lock
	// known holds the outputs in Earlier.
	known map[string]*index.State
	// before holds the outputs as they were when the task began, sorted.
	before []index.State
	// lostInput means that an input of the last run is gone.
	lostInput bool
	// sources holds the paths in before that may be someone's work even if the task rewrites them.
	sources map[string]bool
}

// Of returns the outputs of a task, which is not locked yet.
func Of(task *index.Task) *Task {
	return &Task{Task: task, Entries: &store.Entries{Task: task}, LockErr: errNoOutputs}
}

var errNoOutputs = errors.New("it declares none")

// TakeTurn waits for the lock of a task that declares outputs, and reads its history. It fails only if ctx ends.
func (t *Task) TakeTurn(ctx context.Context, waiting func()) error {
	if t.Dispatch.Task.Outputs == nil {
		return nil
	}
	t.lock, t.LockErr = t.Lock(ctx, t.Name, waiting)
	if ctx.Err() == nil {
		t.readHistory()
	}
	return ctx.Err()
}

// TryTurn is TakeTurn without the wait. It returns the index, or nil unless the history is complete.
func (t *Task) TryTurn() *index.Index {
	if t.lock, t.LockErr = t.TryLock(t.Name); t.LockErr != nil {
		return nil
	}
	x := t.readHistory()
	if t.Incomplete {
		return nil
	}
	return x
}

// Release releases the task's lock.
func (t *Task) Release() {
	if t.lock != nil {
		t.lock.Release()
		t.lock, t.LockErr = nil, os.ErrClosed
	}
}

func (t *Task) scope() key.Sum {
	place := key.AppendWords(nil, t.Root, t.Dispatch.WorkingDir)
	return sha256.Sum256(key.AppendWords(place, key.Flatten(t.Dispatch.Task.Outputs)...))
}

func (t *Task) readHistory() (x *index.Index) {
	t.Incomplete = true
	if t.lock == nil {
		return nil
	}
	if x = t.lock.Read(); x != nil {
		t.Earlier, t.known = x.Files, index.ByPath(x.Files, index.Output)
		t.Incomplete = x.Busy || x.Scope != t.scope()
	}
	if x == nil || x.Busy {
		t.removeStaged()
	}
	return x
}

// BeginWriting comes before anything that may change the outputs, and Record after it.
func (t *Task) BeginWriting() {
	if t.lock != nil {
		t.lock.MarkBusy()
	}
}

// Record writes the task's index.
func (t *Task) Record(x *index.Index) {
	if t.lock != nil {
		x.Scope = t.scope()
		t.lock.Write(x)
	}
}

// RecordOutputs writes an index that no fast check passes. With nil inputs, it keeps the earlier ones.
func (t *Task) RecordOutputs(outputs []index.State, inputs *index.Inputs, fingerprint string) {
	if inputs == nil {
		inputs = &index.Inputs{Files: index.WithRole(t.Earlier, index.Input)}
	}
	t.Record(&index.Index{Fingerprint: fingerprint, Files: slices.Concat(outputs, inputs.Files)})
}

// NoteStart records what ownerAfterRun needs from before the task runs. Inputs is nil if they are not known.
func (t *Task) NoteStart(ctx context.Context, inputs *index.Inputs) {
	// If they cannot be read now, all that is there after the run counts as written by it.
	t.before, _, _ = t.ScanOutputs(ctx)
	t.lostInput = inputs != nil && slices.ContainsFunc(t.Earlier, func(s index.State) bool {
		return s.Role == index.Input && index.Find(inputs.Files, s.Path) == nil
	})

	// A git declaration passes over untracked outputs, so the key does not show an edit to one.
	if !t.DeclaresGit() {
		return
	}
	unclaimed := map[string]bool{}
	for _, s := range t.before {
		if known := t.known[s.Path]; s.Kind() != key.Folder && (known == nil || !known.Owner.Ours()) {
			unclaimed[s.Path] = true
		}
	}
	t.sources = unclaimed
	if len(unclaimed) == 0 {
		return
	}
	unignored, err := t.Walk(ctx, t.InputSet, fileset.WalkOptions{Want: index.NotFolders, Root: t.Root})
	if err != nil {
		return
	}
	t.sources = map[string]bool{}
	for _, entry := range unignored {
		if path := t.Relative(entry.Path); unclaimed[path] {
			t.sources[path] = true
		}
	}
}

// ownerOf returns the owner of a hashed output that this run did not write.
func (t *Task) ownerOf(s *index.State) index.Owner {
	known := t.known[s.Path]
	same := known != nil && known.Sum == s.Sum && known.Kind().Regular() == s.Kind().Regular()
	switch {
	case same:
		return known.Owner
	case t.Incomplete || known != nil && known.Owner != index.Foreign:
		return index.Unknown
	}
	return index.Foreign
}

// ownerAfterRun returns the owner of an output that was hashed after the task ran.
func (t *Task) ownerAfterRun(s *index.State) index.Owner {
	before := index.Find(t.before, s.Path)
	if before == nil || before.Stamp != s.Stamp {
		if t.sources[s.Path] {
			return index.Unknown
		}
		return index.Produced
	}
	switch owner := t.ownerOf(s); {
	case owner == index.Foreign && before.Racy:
		return index.Unknown
	case owner == index.Produced && t.lostInput:
		return index.Leftover
	default:
		return owner
	}
}
