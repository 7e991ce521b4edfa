package cache

import (
	"context"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// restoreLatest is Check for a task of which only the outputs have changed since its
// index was written. It gives up on all else, in silence: a worker then checks, and
// says what is wrong.
func (c *Cache) restoreLatest(ctx context.Context, dispatch *protocol.Execute, env []string) (protocol.Verdict, string) {
	e := c.newEntry(dispatch, func(protocol.Channel, string) {})
	defer e.Close()
	e.parts, e.seal = e.cache.partsOf(dispatch, nil, env), e.cache.sealOf(dispatch, nil, env)
	if e.cache.policy != nil || e.compile() != nil {
		return miss(), ""
	}
	if e.lock, e.lockErr = tryLock(c.statePath(indexRoom, e.slot), 0); e.lockErr != nil {
		return miss(), ""
	}
	x := e.openLedger()
	// A process that is forked while a program is being written keeps that from being run.
	if e.ledger.incomplete || slices.ContainsFunc(x.seen, isProgram) || !e.recall(ctx, x) {
		return miss(), ""
	}
	if e.Verdict = e.lookUp(ctx); e.hit() {
		unlink(e.log.path)
		unlink(e.checkpointPath())
	} else {
		// All that may have been written is in this index. Left busy, it would make the worker doubt every other file.
		e.lock.write(x)
	}
	return e.Verdict, e.passesOn
}

func isProgram(s sighting) bool { return s.role == asOutput && s.kind() == kindExecutable }

// recall reports whether the task still has the key of its index, and if so identifies it.
func (e *Entry) recall(ctx context.Context, x *index) bool {
	c := e.cache
	scan := inputScan{files: withRole(x.seen, asInput), consulted: withRole(x.seen, asConsulted)}
	if x.seal != e.seal || !c.holds(scan.files) {
		return false
	}
	if c.holds(scan.consulted) {
		e.inputs, e.key, e.identified = scan, x.key, true
		return true
	}
	// Removing an output may have changed a folder that the search for inputs lists.
	return e.identify(ctx) == nil && len(e.inputs.missing) == 0 && e.key == x.key
}

// withRole returns the sightings of one role, which an index keeps together.
func withRole(seen []sighting, as role) []sighting {
	has := func(s sighting) bool { return s.role == as }
	if start := slices.IndexFunc(seen, has); start >= 0 {
		end := start
		for end < len(seen) && has(seen[end]) {
			end++
		}
		return seen[start:end:end]
	}
	return nil
}
