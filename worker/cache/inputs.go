package cache

import (
	"context"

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
		return UnknownFingerprint().String(), ctx.Err()
	}
	return Combine(ParseFingerprint(own), ParseFingerprint(FingerprintOf(dispatch.Dependencies))).String(), nil
}
