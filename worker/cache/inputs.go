package cache

import (
	"cmp"
	"context"

	"github.com/nadle-go/nadle/protocol"
)

// InputsFingerprint stands for all that would be in the key of a task that is not cached, such as a service: its
// definition, its inputs as they are on disk, and its dependencies. env is as for Check.
func (c *Cache) InputsFingerprint(ctx context.Context, dispatch *protocol.Execute, env []string) (string, error) {
	e := c.newEntry(c.project.Task(dispatch), nil, env, func(protocol.Channel, string) {})
	if err := e.task.Compile(); err != nil {
		return "", err
	}
	if err := cmp.Or(e.identify(ctx), ctx.Err()); err != nil {
		return UnknownFingerprint().String(), ctx.Err()
	}
	dependencies := ParseFingerprint(FingerprintOf(dispatch.Dependencies))
	return Combine(dependencies, Fingerprint{Digest: e.key.String()}).String(), nil
}
