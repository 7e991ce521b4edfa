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
	return c.UnpackOutputs(ctx, dispatch, e.key.String(), &nothing)
}
