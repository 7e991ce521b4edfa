package cache

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
)

// InputsFingerprint stands for all that would be in the key of a task that is not cached, such as a service: its
// definition, its inputs as they are on disk, and its dependencies. env is as for Check.
func (c *Cache) InputsFingerprint(ctx context.Context, dispatch *protocol.Execute, env []string) (string, error) {
	t := c.project.Task(dispatch)
	if err := t.Compile(); err != nil {
		return "", err
	}
	own, err := t.InputsFingerprint(ctx, env)
	if err != nil {
		return depkey.Unknown().String(), ctx.Err()
	}
	return depkey.Combine(depkey.Parse(own), depkey.Parse(FingerprintOf(dispatch.Dependencies))).String(), nil
}

// undeclaredService returns the label of a needed service that declares no inputs, or "".
func (e *Entry) undeclaredService() string {
	for _, name := range slices.Sorted(maps.Keys(e.task.Dispatch.Dependencies)) {
		if label, ok := strings.CutPrefix(name, depkey.UndeclaredPrefix); ok {
			return label
		}
	}
	return ""
}
