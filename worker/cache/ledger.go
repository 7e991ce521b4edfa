package cache

import (
	"crypto/sha256"
	"slices"
)

// origin says who put something among a task's outputs, and so what a restore of an
// entry that lacks it does. The numbers are stored in the index.
type origin byte

const (
	// foreign things were put there by someone else, and are left alone.
	foreign origin = iota
	// produced things were written by the task or by a restore, and are removed.
	produced
	// unknown things may be either, so the task runs.
	unknown
)

// ledger is what an Entry knows about the outputs from before its own run.
type ledger struct {
	// seen is the content of the task's index, and outputs a part of that.
	seen    []sighting
	outputs sightings
	scope   fingerprint
	// incomplete means that the task may have written things that outputs lacks: it was
	// killed, or the index is lost, or is about other declarations or another checkout.
	incomplete bool
	// before holds the outputs as they were when the task began, sorted.
	before []sighting
}

func (e *Entry) openLedger() {
	c := e.cache
	var x *index
	if e.lock != nil {
		c.clock.probe(e.lock.descriptor)
		x = e.lock.read()
	}
	scope := appendWords(appendWords(nil, c.root, e.dispatch.WorkingDir), flatten(e.dispatch.Task.Outputs)...)
	e.ledger = ledger{scope: sha256.Sum256(scope), incomplete: true}
	if x != nil {
		e.ledger.seen, e.ledger.outputs = x.seen, byPath(x.seen, asOutput)
		e.ledger.incomplete = x.busy || x.scope != e.ledger.scope
	}
	if e.lock != nil && (x == nil || x.busy) {
		e.sweep()
	}
}

// beginWriting comes before anything that may change the outputs, and record after it.
func (e *Entry) beginWriting() {
	if e.lock != nil {
		e.lock.markBusy()
	}
}

// originOf is for something that was read and that this run did not write.
func (l *ledger) originOf(s *sighting) origin {
	known := l.outputs[s.path]
	same := known != nil && known.sum == s.sum && known.kind().regular() == s.kind().regular()
	switch {
	case same:
		return known.origin
	case l.incomplete || known != nil && known.origin != foreign:
		return unknown
	}
	return foreign
}

// originAfterRun is for something that was read after the task ran.
func (l *ledger) originAfterRun(s *sighting) origin {
	before := find(l.before, s.path)
	if before == nil || before.stamp != s.stamp {
		return produced
	}
	origin := l.originOf(s)
	if origin == foreign && before.young {
		return unknown
	}
	return origin
}

// record writes the index. With the sightings of both metadata files it says that
// the task is up to date, and lets Shortcut find it so.
func (e *Entry) record(outputs, metadata []sighting, passesOn string) {
	if e.lock == nil {
		return
	}
	x := index{scope: e.ledger.scope, passesOn: passesOn}
	inputs := e.inputs.files
	if !e.identified {
		inputs = slices.DeleteFunc(slices.Clone(e.ledger.seen), func(s sighting) bool { return s.role != asInput })
	}
	if metadata == nil {
		x.seen = slices.Concat(outputs, inputs)
	} else {
		// The outputs come first because they are the likeliest to be gone.
		x.seen = slices.Concat(outputs, inputs, e.inputs.consulted, metadata)
		x.key = e.key
		if !e.inputs.outgrown {
			x.seal = e.cache.sealOf(e.dispatch, e.parts)
		}
	}
	e.lock.write(&x)
}
