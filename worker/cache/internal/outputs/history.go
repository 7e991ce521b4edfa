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
	// Crowded is the label of a neighbour that is running too, or is empty.
	Crowded string
	// Probed, if set, reports whether an observed task looks for an output before it writes it.
	Probed func(name string) bool

	lock *index.Lock
	// known holds the outputs in Earlier.
	known map[string]*index.State
	// lastKey is the key of the last run or hit, unless that failed.
	lastKey key.Key
	// mirrors means that the outputs are to be those of another checkout, for which all that the task wrote may go.
	mirrors bool
	// start is set by Begin.
	start *start
	// updated is true for a Shared file that this run wrote and that a restore may write where it is missing.
	updated map[string]bool
	kept    Kept
	// stuckAside means that a file which was set aside could be neither put back nor kept.
	stuckAside bool

	neighbourLocks []*index.Lock
	// claims holds what the neighbours' indexes say that they wrote.
	claims map[string][]*index.State

	ignores     *fileset.Ignores
	outputBases []string
}

// Of returns the outputs of a task, which is not locked yet.
func Of(task *index.Task) *Task {
	return &Task{
		Task: task, Entries: &store.Entries{Task: task}, LockErr: errNoOutputs,
		updated: map[string]bool{}, claims: map[string][]*index.State{},
	}
}

var errNoOutputs = errors.New("it declares none")

// TakeTurn waits for the lock of a task that declares outputs, and reads its history. It fails only if ctx ends.
func (t *Task) TakeTurn(ctx context.Context, waiting func()) error {
	if t.Dispatch.Task.Outputs == nil {
		return nil
	}
	t.waitFor(ctx, t.neighbours(true))
	t.lock, t.LockErr = t.Lock(ctx, t.Name, waiting)
	t.waitFor(ctx, t.neighbours(false))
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
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	t.waitFor(ended, t.Dispatch.Neighbours)
	if t.Crowded != "" {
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
	t.closeFolders()
	for _, lock := range t.neighbourLocks {
		lock.Release()
	}
	t.neighbourLocks = nil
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
		t.lastKey = x.Key
		t.Incomplete = x.Busy || x.Scope != t.scope()
	}
	if x == nil || x.Busy {
		t.removeStaged()
	}
	t.recoverAside()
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

// RecordUntrusted is RecordOutputs for an untrusted result, which the next run with the key settles.
func (t *Task) RecordUntrusted(outputs []index.State, inputs *index.Inputs, fingerprint string, k key.Key) {
	t.Record(&index.Index{Key: k, Fingerprint: fingerprint, Files: slices.Concat(outputs, inputs.Files)})
}

// AsLastLeft returns the outputs if they are all as the last saved run or hit left them, and that had the key.
func (t *Task) AsLastLeft(ctx context.Context, k key.Key) (files []index.State, ok bool) {
	if t.Incomplete || t.lastKey != k || !t.lastWasSaved() {
		return nil, false
	}
	for _, then := range index.WithRole(t.Earlier, index.Output) {
		now, err := t.StatAndHash(ctx, then.Path, index.Output, &then)
		if err != nil || now.Sum != then.Sum || now.Mode != then.Mode {
			return nil, false
		}
		now.Owner = then.Owner
		files = append(files, now)
	}
	return files, true
}

// lastWasSaved reports whether the index is that of a saved run or a hit.
func (t *Task) lastWasSaved() bool {
	// Backwards, since the metadata files come last.
	for _, s := range slices.Backward(t.Earlier) {
		if s.Role == index.Metadata || s.Role == index.Output {
			return s.Role == index.Metadata
		}
	}
	return false
}
