package cache

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Deprecated: Use FingerprintOf.
func PassOn(dependencies map[string]string) string { return FingerprintOf(dependencies) }

// Deprecated: Use FastCheck.
func (c *Cache) Shortcut(ctx context.Context, dispatch *protocol.Execute, env []string) (protocol.Verdict, string) {
	defer c.hits.Flush(c.project.Cache)
	return c.FastCheck(ctx, dispatch, env)
}

// Deprecated: Use Precheck. A Survey reads nothing ahead of Glance.Shortcut.
type Survey struct{ cache *Cache }

// Deprecated: Use Precheck.
type Glance struct{ cache *Cache }

// Deprecated: Use Precheck.
func (c *Cache) Survey(*fileset.Stats) *Survey { return &Survey{c} }

// Serves reports whether the survey is of the cache that the options ask for.
func (s *Survey) Serves(options protocol.Options) bool {
	return s != nil && options.Cache && options.CacheDir == s.cache.project.Options.CacheDir
}

// Guess does nothing.
func (*Survey) Guess([]string) {}

// Expect does nothing.
func (*Survey) Expect([]protocol.ScheduledTask) {}

// Stop does nothing.
func (*Survey) Stop() {}

// Close does nothing.
func (*Survey) Close() {}

// Glance returns nil for a nil Survey.
func (s *Survey) Glance(*protocol.Task) *Glance { return (*Glance)(s) }

// Shortcut is Precheck.UpToDate for one task.
func (g *Glance) Shortcut(dispatch *protocol.Execute, env []string) (fingerprint string, ok bool) {
	if g == nil {
		return "", false
	}
	precheck := g.cache.Precheck([]protocol.ScheduledTask{{Task: dispatch.Task}}, nil)
	defer precheck.Close()
	return precheck.UpToDate(dispatch, env)
}
