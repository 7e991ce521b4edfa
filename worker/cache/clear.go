package cache

import (
	"bytes"
	"context"

	"github.com/nadle-go/nadle/protocol"
)

// HasOutputs reports whether any of a task's declared outputs is on disk, or may be.
func (c *Cache) HasOutputs(ctx context.Context, dispatch *protocol.Execute) bool {
	e, err := c.outputsOf(dispatch)
	if err != nil {
		return true
	}
	seen, _, err := e.scanOutputs(ctx)
	return err != nil || len(seen) > 0
}

// ClearOutputs removes a task's outputs, if the task is known to have produced them all.
// Its checkpoint goes too, since that describes work which is gone.
func (c *Cache) ClearOutputs(ctx context.Context, dispatch *protocol.Execute) error {
	e, err := c.outputsOf(dispatch)
	if err != nil {
		return err
	}
	e.key = key(outputsFingerprint(nil))
	var nothing bytes.Buffer
	if err := writeArtifact(ctx, &nothing, e.metadataOf(nil), nil, nil); err != nil {
		return err
	}
	if err := c.UnpackOutputs(ctx, dispatch, e.key.String(), &nothing); err != nil {
		return err
	}
	unlink(e.checkpointPath())
	return nil
}

// ClaimOutputs notes that a task has produced all of its outputs on disk, which an
// attempt that was cut short could not. The caller must have seen none before that attempt.
func (c *Cache) ClaimOutputs(ctx context.Context, dispatch *protocol.Execute) error {
	e, err := c.outputsOf(dispatch)
	if err != nil {
		return err
	}
	defer e.Close()
	if err := e.takeTurn(ctx); err != nil {
		return err
	}
	seen, _, err := e.scanOutputs(ctx)
	if err == nil {
		// With no ledger.before, all of them count as produced.
		_, err = e.describeOutputs(ctx, seen, "")
	}
	if err == nil {
		e.record(seen, nil, "")
	}
	return err
}
