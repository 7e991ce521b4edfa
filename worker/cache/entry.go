package cache

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/outputs"
	"github.com/nadle-go/nadle/worker/cache/internal/tasklog"
)

// Entry is one dispatch's use of the cache, from Check to Close. Print and the
// checkpoint methods are safe for concurrent use.
type Entry struct {
	// Verdict says whether the task has to run: it does unless this is UpToDate or FromCache.
	Verdict protocol.Verdict

	task       *outputs.Task
	log        *tasklog.Log
	checkpoint *tasklog.Checkpoint
	say        func(protocol.Channel, string)
	fetch      Fetch
	debug      bool
	// inCoordinator is set for a restore without a worker.
	inCoordinator bool

	hash  key.DispatchHash
	basis key.Basis
	// inputs is nil, and key is zero, until identify succeeds.
	inputs *index.Inputs
	key    key.Key
	// fingerprint is set by a hit or a save.
	fingerprint string
	saved       bool
	// kept is the state of the key's entry if that holds all outputs, and only a file in the way kept it from a restore.
	kept *index.State
	// hadEntry means that the key had an entry that could not be restored.
	hadEntry bool
	// withheld is set by Withhold.
	withheld bool
	// observation is nil unless the task has an auto declaration.
	observation *observation
}

func (c *Cache) newEntry(t *index.Task, options []byte, env []string, say func(protocol.Channel, string)) *Entry {
	request := t.Request(options, env)
	e := &Entry{task: outputs.Of(t), log: tasklog.New(t.Cache, t.Name), say: say, debug: c.debug}
	e.hash, e.basis = request.Hash(), request.Basis()
	if t.Dispatch.Task.Observed() {
		e.observation = &observation{env: env}
	}
	e.checkpoint = &tasklog.Checkpoint{Cache: t.Cache, Task: t.Name, Key: func(ctx context.Context) (key.Key, error) {
		err := e.identify(ctx)
		if e.observation != nil {
			return e.basis.Key(), err
		}
		return e.key, err
	}, FormerKey: e.formerKey}
	return e
}

// identify makes the key, unless that is done.
func (e *Entry) identify(ctx context.Context) error {
	if e.inputs != nil {
		return nil
	}
	e.key = key.Key{}
	scan, err := e.task.ScanInputs(ctx, e.task.Earlier)
	if err == nil {
		e.setInputs(&scan)
	}
	return err
}

func (e *Entry) setInputs(scan *index.Inputs) {
	e.inputs, e.basis.Inputs = scan, scan.Lines()
	e.key = e.basis.Key()
}

// recordUpToDate writes an index that the next fast check passes. It takes the state of the entry's metadata.
func (e *Entry) recordUpToDate(outputs []index.State, entry index.State) {
	// The outputs come first because they are the likeliest to be gone.
	outputs = e.task.WithListed(outputs, e.inputs.Consulted)
	metadata := []index.State{e.task.Entries.State, entry}
	stamps, observed := e.task.PackStamps(e.observedStates())
	files := slices.Concat(outputs, e.inputs.Files, e.inputs.Consulted, metadata, observed)
	x := &index.Index{Key: e.key, Fingerprint: e.fingerprint, Files: files, Stamps: stamps}
	if !e.inputs.Outgrown {
		x.Dispatch = e.hash
	}
	e.task.Record(x)
}

func (e *Entry) hit() bool {
	return e.Verdict.Outcome == protocol.UpToDate || e.Verdict.Outcome == protocol.FromCache
}

// sayf prints a line, whose first verb takes the task's label.
func (e *Entry) sayf(channel protocol.Channel, format string, args ...any) {
	task := e.task.Dispatch.Task
	e.say(channel, fmt.Sprintf(format+"\n", slices.Insert(args, 0, any(cmp.Or(task.Label, task.ID)))...))
}

// Key returns the task's cache key, or "" if it has none.
func (e *Entry) Key() string {
	if e.inputs == nil || !e.task.Dispatch.Task.Cacheable() || !e.task.Options.Cache {
		return ""
	}
	return e.key.String()
}

// KeyParts maps the labels of the key's lines to values that are no secret, for Differences. It is nil without a key.
func (e *Entry) KeyParts() map[string]string {
	if e.Key() == "" {
		return nil
	}
	return e.basis.Summary()
}

// Withhold keeps Finish from saving an entry, and prints the reason, which is a clause about the task.
func (e *Entry) Withhold(reason string) {
	if e.withheld = true; e.Verdict.Outcome == protocol.CacheMiss {
		e.sayNotSaved("%s", reason)
	} else {
		e.sayf(protocol.ChannelWarn, "Task %s has ended, but %s.", reason)
	}
}

func (e *Entry) sayNotSaved(format string, args ...any) {
	e.sayf(protocol.ChannelWarn, "Task %s was not saved to the cache, since "+format+".", args...)
}

// Saved reports whether Finish made an entry that is to be shared.
func (e *Entry) Saved() bool { return e.saved }

// Print adds a piece of the task's output to its log. It does not keep data.
func (e *Entry) Print(channel protocol.Channel, data []byte) { e.log.Print(channel, data) }

// Mask keeps secrets that other tasks have announced out of the task's log.
func (e *Entry) Mask(secrets []string) { e.log.Mask(secrets) }

// LoadCheckpoint returns the task's saved state, or nil if there is none.
func (e *Entry) LoadCheckpoint() (json.RawMessage, error) { return e.checkpoint.Load(), nil }

// SaveCheckpoint merges the members of a JSON object into the task's saved state, which is on disk when it returns.
func (e *Entry) SaveCheckpoint(state json.RawMessage) error { return e.checkpoint.Save(state) }

// Close releases the task's lock.
func (e *Entry) Close() {
	e.log.Close()
	e.task.Release()
}
