package cache

import (
	"context"
	"crypto/sha256"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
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
	// leftover things were produced, and then left untouched by a run that had lost an
	// input. They are removed like those, but a fresh run may not make them.
	leftover
)

// ours reports whether the task is known to have written the thing.
func (o origin) ours() bool { return o == produced || o == leftover }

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
	// shrunk means that an input of the last run is gone.
	shrunk bool
	// sources holds the paths in before that may be someone's work even if the task rewrites them.
	sources map[string]bool
}

// openLedger returns the task's index, which is not nil unless the ledger is incomplete.
func (e *Entry) openLedger() (x *index) {
	c := e.cache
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
	return x
}

// beginWriting comes before anything that may change the outputs, and record after it.
func (e *Entry) beginWriting() {
	if e.lock != nil {
		e.lock.markBusy()
	}
}

// noteStart takes down what originAfterRun needs from before the task runs.
func (e *Entry) noteStart(ctx context.Context) {
	c, l := e.cache, &e.ledger
	// If they cannot be read now, all that Finish finds counts as written by this run.
	l.before, _, _ = e.scanOutputs(ctx)
	l.shrunk = e.identified && slices.ContainsFunc(l.seen, func(s sighting) bool {
		return s.role == asInput && find(e.inputs.files, s.path) == nil
	})

	// A git declaration passes over untracked outputs, so the key does not show an edit to one.
	if !e.declaresGit() {
		return
	}
	unclaimed := map[string]bool{}
	for i := range l.before {
		s := &l.before[i]
		if known := l.outputs[s.path]; s.kind() != kindFolder && (known == nil || !known.origin.ours()) {
			unclaimed[s.path] = true
		}
	}
	if l.sources = unclaimed; len(unclaimed) == 0 {
		return
	}
	unignored, err := e.inputSet.Walk(ctx, fileset.WalkOptions{Want: notFolders, Skip: c.skipped(e.inputSet), Root: c.root, Readable: c.readable()})
	if err != nil {
		return
	}
	l.sources = map[string]bool{}
	for _, entry := range unignored {
		if path := c.relative(entry.Path); unclaimed[path] {
			l.sources[path] = true
		}
	}
}

func (e *Entry) declaresGit() bool {
	return slices.ContainsFunc(e.dispatch.Task.Inputs, func(d protocol.Declaration) bool { return d.Type == protocol.DeclareGit })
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
		if l.sources[s.path] {
			return unknown
		}
		return produced
	}
	switch origin := l.originOf(s); {
	case origin == foreign && before.young:
		return unknown
	case origin == produced && l.shrunk:
		return leftover
	default:
		return origin
	}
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
			x.seal = e.seal
		}
	}
	e.lock.write(&x)
}
