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

// Shortcut reports whether a task is up to date, and if so what it passes on, at the
// cost of one small read and one lstat for each known file and folder. False only
// means that a worker has to check. env is as for Check.
//
// It is sound because a check is a function of the dispatch and of what it saw on
// disk. The seal covers the first: every line of the key that is not a file, and the
// declarations, working directory and implicit inputs that choose the files. The
// sightings cover the second: each input, each folder listed and path looked up to
// find them, each output, and the two metadata files.
func (c *Cache) Shortcut(dispatch *protocol.Execute, env []string) (fingerprint string, ok bool) {
	task := dispatch.Task
	if !c.enabled || c.debug || !task.Cacheable() || task.OptionsFunction {
		return "", false
	}
	return c.on(dispatch).unchanged(dispatch, env)
}

func (c *Cache) unchanged(dispatch *protocol.Execute, env []string) (passesOn string, ok bool) {
	s := slotOf(dispatch.Task.ID)
	x := c.readIndex(s)
	if x == nil || x.busy || x.seal != c.sealOf(dispatch, c.partsOf(dispatch, nil, env)) {
		return "", false
	}
	if !c.stampsHold(x.seen) {
		return "", false
	}
	aged, ok := c.youngHold(x.seen)
	if !ok {
		return "", false
	}
	if len(aged) > 0 {
		c.markAged(s, x, aged)
	}
	return x.passesOn, true
}

var errChanged = errors.New("a file changed")

func (c *Cache) stampsHold(seen []sighting) bool {
	// Most of an lstat's time goes into walking the path, so the way to the root is walked once.
	root, err := open(c.root, os.O_RDONLY, 0)
	if err != nil {
		return false
	}
	defer root.Close()
	return inParallel(len(seen), func(i int) error {
		now, err := c.lookFrom(root.fd, seen[i].path, seen[i].path, seen[i].role)
		if now.stamp != seen[i].stamp {
			return errChanged
		}
		return err
	}) == nil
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
