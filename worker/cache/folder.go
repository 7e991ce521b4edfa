package cache

import (
	"context"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// A folder's fingerprint has an index as a task does, under an id that no task can have.
const folderPrefix = "^folder:"

// FolderFingerprint returns what to pass on for all in an absolute folder that git
// does not ignore. While nothing changes, it costs what Shortcut does.
func (c *Cache) FolderFingerprint(ctx context.Context, dir string) (string, error) {
	c = c.on(nil)
	e, err := c.folderEntry(dir)
	if err != nil {
		return "", err
	}
	e.seal = c.sealOf(e.dispatch, nil, nil)
	if x := c.readIndex(e.slot); c.unchanged(e.slot, e.seal, x) == nil {
		return x.passesOn, nil
	}
	// Without a lock there is no index, which only costs time.
	e.lock, _ = c.lock(ctx, e.slot, func() {})
	defer e.Close()
	x := &index{}
	if e.lock != nil {
		c.clock.probe(e.lock.descriptor)
		if stored := e.lock.read(); stored != nil {
			x = stored
		}
	}
	scan, err := e.scanInputs(ctx, byPath(x.seen, asInput))
	if err != nil {
		return "", err
	}
	digest := keyOf(nil, scan.files).String()
	if e.lock == nil {
		return digest, nil
	}
	folder, err := c.look(c.relative(dir), asOutput)
	if err != nil {
		return "", err
	}
	x = &index{
		seal:     e.seal,
		passesOn: digest + "/" + digest + "=" + string(e.slot),
		seen:     slices.Concat([]sighting{folder}, scan.files, scan.consulted),
	}
	e.lock.write(x)
	return x.passesOn, nil
}

func (c *Cache) folderEntry(dir string) (e *Entry, err error) {
	task := &protocol.Task{
		ID:     folderPrefix + c.relative(dir),
		Inputs: []protocol.Declaration{{Type: protocol.DeclareGit, Patterns: []string{"."}}},
	}
	e = &Entry{cache: c, dispatch: &protocol.Execute{Task: task, WorkingDir: dir}, slot: slotOf(task.ID)}
	e.inputSet, err = fileset.Declared(dir, task.Inputs)
	return e, err
}

// folderHolds reports whether no file of a folder's index has changed, even for a
// while, and none has come. It is true for the index of a task.
func (c *Cache) folderHolds(ctx context.Context, s slot, x *index) bool {
	if !strings.HasPrefix(string(s), string(slotOf(folderPrefix))) || len(x.seen) == 0 {
		return true
	}
	if c = c.on(nil); c.compare(x.seen) == nil {
		_, same := c.youngHold(x.seen)
		return same
	}
	// The first sighting is that of the folder itself.
	e, err := c.folderEntry(c.absolute(x.seen[0].path))
	if err != nil {
		return false
	}
	before := byPath(x.seen, asInput)
	scan, err := e.scanInputs(ctx, before)
	return err == nil && len(scan.files) == len(before) && !slices.ContainsFunc(scan.files, func(now sighting) bool {
		then := before[now.path]
		return then == nil || then.stamp != now.stamp || then.sum != now.sum
	})
}
