package cache

import (
	"bytes"
	"context"
	"io"
	"os"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/outputs"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
	"github.com/nadle-go/nadle/worker/cache/internal/tasklog"
)

// MaxArtifact is the most bytes of outputs in an artifact.
const MaxArtifact = store.MaxArtifact

// ErrTooLarge means that outputs are past the limits of an artifact.
var ErrTooLarge = store.ErrTooLarge

// Held is an entry that can be read until Release, even if it is evicted meanwhile.
type Held = store.Held

// Hold fails with fs.ErrNotExist if there is no such entry.
func (c *Cache) Hold(taskID, cacheKey string) (*Held, error) {
	return store.Hold(c.project.Cache, taskID, cacheKey)
}

// Export writes the artifact of an entry.
func (c *Cache) Export(w io.Writer, taskID, cacheKey string) error {
	held, err := c.Hold(taskID, cacheKey)
	if err != nil {
		return err
	}
	defer held.Release()
	return held.Export(context.Background(), w)
}

// TempFile creates a file for a transfer, which the caller closes and removes.
func (c *Cache) TempFile() (*os.File, error) {
	c.clearTransit()
	return store.TempFile(c.project.Cache)
}

func (c *Cache) outputsOf(dispatch *protocol.Execute) (*outputs.Task, error) {
	t := outputs.Of(c.project.Task(dispatch))
	return t, t.CompileOutputs()
}

// withOutputs calls do under the task's lock.
func (c *Cache) withOutputs(ctx context.Context, dispatch *protocol.Execute, do func(*outputs.Task) error) error {
	t, err := c.outputsOf(dispatch)
	if err != nil {
		return err
	}
	defer t.Release()
	if err := t.TakeTurn(ctx, func() {}); err != nil {
		return err
	}
	return do(t)
}

// OutputsFingerprint stands for a task's declared outputs as they are on disk. It is the same in any checkout.
func (c *Cache) OutputsFingerprint(ctx context.Context, dispatch *protocol.Execute) (string, error) {
	t, err := c.outputsOf(dispatch)
	if err != nil {
		return "", err
	}
	sum, err := t.Sum(ctx)
	return sum.String(), err
}

// HasOutputs reports whether any of a task's declared outputs is on disk, or may be.
func (c *Cache) HasOutputs(ctx context.Context, dispatch *protocol.Execute) bool {
	t, err := c.outputsOf(dispatch)
	if err != nil {
		return true
	}
	files, _, err := t.ScanOutputs(ctx)
	return err != nil || len(files) > 0
}

// PackOutputs writes a task's declared outputs, as they are on disk, for UnpackOutputs.
// It returns their OutputsFingerprint. After an error, w has an incomplete archive.
func (c *Cache) PackOutputs(ctx context.Context, dispatch *protocol.Execute, w io.Writer) (sum string, err error) {
	err = c.withOutputs(ctx, dispatch, func(t *outputs.Task) error {
		_, present, err := t.Present(ctx)
		if err != nil {
			return err
		}
		sum = store.SumOf(present).String()
		return t.Pack(ctx, w, present)
	})
	return sum, err
}

// UnpackOutputs makes a task's declared outputs those that PackOutputs wrote with
// this fingerprint. It checks all of r first. Like a restore, it removes only what
// the task is known to have produced, and fails if anything else is in the way.
func (c *Cache) UnpackOutputs(ctx context.Context, dispatch *protocol.Execute, fingerprint string, r io.Reader) error {
	var sum key.Sum
	if err := sum.UnmarshalText([]byte(fingerprint)); err != nil {
		return err
	}
	return c.withOutputs(ctx, dispatch, func(t *outputs.Task) error { return t.Unpack(ctx, r, sum) })
}

// ClearOutputs removes a task's outputs, if the task is known to have produced them all.
// Its checkpoint goes too, since that describes work which is gone.
func (c *Cache) ClearOutputs(ctx context.Context, dispatch *protocol.Execute) error {
	return c.withOutputs(ctx, dispatch, func(t *outputs.Task) error {
		var nothing bytes.Buffer
		if err := t.Pack(ctx, &nothing, nil); err != nil {
			return err
		}
		if err := t.Unpack(ctx, &nothing, store.SumOf(nil)); err != nil {
			return err
		}
		(&tasklog.Checkpoint{Cache: t.Cache, Task: t.Name}).Remove()
		return nil
	})
}

// ClaimOutputs notes that a task has produced all of its outputs on disk, which an
// attempt that was cut short could not. The caller must have seen none before that attempt.
func (c *Cache) ClaimOutputs(ctx context.Context, dispatch *protocol.Execute) error {
	return c.withOutputs(ctx, dispatch, func(t *outputs.Task) error {
		files, _, err := t.Present(ctx)
		if err == nil {
			t.RecordOutputs(files, nil, "")
		}
		return err
	})
}
