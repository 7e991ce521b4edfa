package outputs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// Receive checks a whole artifact of a key, and leaves it as an entry in the staging folder.
func (t *Task) Receive(ctx context.Context, r io.Reader, want key.Key, basis key.Basis) (*store.Metadata, error) {
	a, err := store.OpenArtifact(r)
	if err != nil {
		return nil, err
	}
	defer a.Close()
	switch {
	case a.Entry.CacheKey != want || a.Entry.TaskID != key.Escape(t.Dispatch.Task.ID):
		return nil, errors.New("it belongs to another key or task")
	case t.Elsewhere(a.Entry):
		return nil, elsewhere
	}
	if err := cmp.Or(t.declares(a.Entry.Outputs), checkNesting(a.Entry.Outputs)); err != nil {
		return nil, err
	}
	if err := t.Entries.MakeStaging(); err != nil {
		return nil, err
	}
	if err := a.Extract(ctx, t.Entries.Staging()); err != nil {
		return nil, err
	}
	entry := store.NewMetadata(t.Task, want, basis, a.Entry.Outputs)
	entry.Root, entry.Imported, entry.Duration = a.Entry.Root, true, a.Entry.Duration
	return entry, entry.WriteIn(t.Entries.Staging())
}

// Pack writes outputs that have no key as an artifact, under their own sum.
func (t *Task) Pack(ctx context.Context, w io.Writer, outputs []store.Output) error {
	entry := store.NewMetadata(t.Task, key.Key(store.SumOf(outputs)), key.Basis{}, outputs)
	open := func(name string) (io.ReadCloser, error) { return t.Open(t.Absolute(name)) }
	return store.WriteArtifact(ctx, w, entry, nil, open)
}

// Unpack makes the outputs exactly those that Pack wrote with this sum.
func (t *Task) Unpack(ctx context.Context, r io.Reader, sum key.Sum) error {
	if t.LockErr != nil {
		label := cmp.Or(t.Dispatch.Task.Label, t.Dispatch.Task.ID)
		return fmt.Errorf("cannot lock the outputs of task %s: %w", label, t.LockErr)
	}
	defer func() { _ = os.RemoveAll(t.Entries.Staging()) }()
	entry, err := t.Receive(ctx, r, key.Key(sum), key.Basis{})
	if err != nil {
		return err
	}
	if entry.OutputsFingerprint != sum {
		return errors.New("the outputs do not match their fingerprint")
	}
	t.mirrors = true
	plan, err := t.PlanRestore(ctx, entry, t.Entries.Staging(), nil)
	if err != nil {
		return err
	}
	files, _, err := t.ScanOutputs(ctx)
	if err != nil {
		return err
	}
	for _, s := range files {
		if store.Find(entry.Outputs, s.Path) == nil && index.Find(plan.stale, s.Path) == nil {
			return fmt.Errorf("%s lies among the outputs, and the task did not put it there", t.Absolute(s.Path))
		}
	}
	if err := plan.Apply(ctx); err != nil {
		return err
	}
	t.RecordOutputs(plan.States, nil, t.Fingerprint(entry.Outputs, key.Key{}).String())
	return nil
}
