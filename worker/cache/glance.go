package cache

import (
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// Glance is the half of a Shortcut that reads the disk. It needs no fingerprints of
// dependencies, so many can be taken at once. It holds until any user code runs.
type Glance struct {
	cache    *Cache
	seal     seal
	passesOn string
}

// Glance returns nil unless all files are as the task's index has them. A confined
// task gets none, since what it may read depends on its dispatch.
func (c *Cache) Glance(task *protocol.Task) *Glance {
	if !c.enabled || c.debug || !task.Cacheable() || task.OptionsFunction || task.Sandbox != nil || c.options.Sandbox != nil {
		return nil
	}
	s := slotOf(task.ID)
	x := c.readIndex(s)
	if x == nil || x.busy || !c.stampsHold(x.seen) {
		return nil
	}
	aged, ok := c.youngHold(x.seen)
	if !ok {
		return nil
	}
	if len(aged) > 0 {
		c.markAged(s, x, aged)
	}
	return &Glance{cache: c, seal: x.seal, passesOn: strings.Clone(x.passesOn)}
}

// Shortcut completes the glance, which may be nil, to the answer of Cache.Shortcut.
func (g *Glance) Shortcut(dispatch *protocol.Execute, env []string) (fingerprint string, ok bool) {
	if g == nil || g.seal != g.cache.sealOf(dispatch, g.cache.partsOf(dispatch, nil, env)) {
		return "", false
	}
	return g.passesOn, true
}
