package cache

import (
	"context"
	"errors"
	"os"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// maxReread is the most that Shortcut hashes of a task's young files. More is a worker's job.
const maxReread = 16 << 20

// Shortcut settles a task without a worker if it is up to date, or if only its outputs
// have changed, which it restores. It returns what the task passes on. The first costs one
// small read and one lstat for each known file and folder. Any other verdict only means
// that a worker has to check. env is as for Check.
//
// It is sound because a check is a function of the dispatch and of what it saw on
// disk. The seal covers the first: every line of the key that is not a file, and the
// declarations, working directory and implicit inputs that choose the files. The
// sightings cover the second: each input, each folder listed and path looked up to
// find them, each output, and the two metadata files.
func (c *Cache) Shortcut(ctx context.Context, dispatch *protocol.Execute, env []string) (verdict protocol.Verdict, fingerprint string) {
	task := dispatch.Task
	if !c.enabled || c.debug || !task.Cacheable() || task.OptionsFunction {
		return miss(), ""
	}
	own, slot := c.on(dispatch), slotOf(task.ID)
	x := own.readIndex(slot)
	if x == nil {
		return miss(), ""
	}
	switch err := own.unchanged(slot, own.sealOf(dispatch, nil, env), x); {
	case err == nil:
		return protocol.Verdict{Outcome: protocol.UpToDate}, x.passesOn
	case errors.Is(err, errOutputChanged):
		return c.restoreLatest(ctx, dispatch, env)
	}
	return miss(), ""
}

var (
	errChanged       = errors.New("something changed")
	errOutputChanged = errors.New("an output changed")
)

// unchanged returns nil if all is as the index has it.
func (c *Cache) unchanged(s slot, sealed seal, x *index) error {
	if x == nil || x.busy || x.seal != sealed {
		return errChanged
	}
	if err := c.compare(x.seen); err != nil {
		return err
	}
	if !c.contentsHold(s, x) {
		return errChanged
	}
	return nil
}

// holds reports whether all that was seen is still there, and the same.
func (c *Cache) holds(seen []sighting) bool {
	if c.compare(seen) != nil {
		return false
	}
	_, same := c.youngHold(seen)
	return same
}

// compare returns nil if each path still has its stamp.
func (c *Cache) compare(seen []sighting) error {
	// Walking the way to the root once costs about as much as walking it for this many paths.
	const few = 8
	root := unopened
	if len(seen) > few {
		d, err := open(c.root, os.O_RDONLY, 0)
		if err != nil {
			return err
		}
		defer d.Close()
		root = d.fd
	}
	before := c.clock.now()
	return inParallel(len(seen), func(i int) error { return c.compareOne(root, &seen[i], before) })
}

// compareOne takes its root and time as lookFrom does.
func (c *Cache) compareOne(root int, then *sighting, before int64) error {
	switch now, err := c.lookFrom(root, then.path, then.role, before); {
	case now.stamp == then.stamp:
		return err
	case then.role == asOutput:
		return errOutputChanged
	}
	return errChanged
}

// contentsHold is youngHold for a task's index, in which it notes what has aged.
func (c *Cache) contentsHold(s slot, x *index) bool {
	aged, ok := c.youngHold(x.seen)
	if ok && len(aged) > 0 {
		c.markAged(s, x, aged)
	}
	return ok
}

// youngHold reads again what was too young for its stamp to be trusted, and reports
// whether it is the same. aged lists those that will not have to be read from now on.
func (c *Cache) youngHold(seen []sighting) (aged []int, ok bool) {
	budget := int64(maxReread)
	for i := range seen {
		then := &seen[i]
		if !then.young {
			continue
		}
		now, err := c.look(then.path, then.role)
		if err != nil || now.stamp != then.stamp {
			return nil, false
		}
		if !now.young {
			aged = append(aged, i)
		}
		now.young = true
		if budget -= now.size; budget < 0 || c.read(context.Background(), &now, nil) != nil || now.sum != then.sum {
			return nil, false
		}
	}
	return aged, true
}

// markAged spares later runs the reading, unless another run has come in between.
func (c *Cache) markAged(s slot, x *index, aged []int) {
	held, err := tryLock(c.statePath(indexRoom, s), 0)
	if err != nil {
		return
	}
	defer held.release()
	if stored := held.read(); stored != nil && !stored.busy && slices.Equal(stored.seen, x.seen) {
		for _, i := range aged {
			stored.seen[i].young = false
		}
		held.write(stored)
	}
}
