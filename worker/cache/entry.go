package cache

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Entry is one dispatch's dealings with the cache, from Check to Close. Print and the
// checkpoint methods are safe for concurrent use.
type Entry struct {
	// Verdict says whether the task has to run: it does unless this is UpToDate or FromCache.
	Verdict protocol.Verdict

	cache    *Cache
	dispatch *protocol.Execute
	slot     slot
	say      func(protocol.Channel, string)
	fetch    Fetch

	inputSet, outputSet *fileset.Set
	parts               []part
	seal                seal
	// inputs and key are valid once identified is set.
	inputs     inputScan
	key        key
	identified bool

	// lock is nil for a task that declares no outputs, and if lockErr is set.
	lock    *lock
	lockErr error
	ledger  ledger
	// task is the task's metadata, or nil.
	task *taskMetadata
	// first means that this dispatch made the task's folder, which so holds no older entry.
	first bool
	// passesOn is set by a hit.
	passesOn string
	saved    bool

	log        log
	checkpoint checkpoint
}

// Check decides whether a task has to run, and restores its outputs if an entry has
// them. It takes the task's lock if the task declares outputs, and waits for that until
// ctx ends. Nil options are the task's own; env is the environment, with or without the
// task's env. Whole lines, each with its newline, go to say: warnings and the notice of
// a wait, now and during Finish. If no entry has the key, it asks fetch, which may be nil.
//
// An error fails the task. Otherwise call Finish, whatever the verdict, and then Close.
// Only Close follows a miss of a dispatch with Probe, or with a Key that is not the
// entry's. Such a miss leaves no trace of an attempt.
func (c *Cache) Check(ctx context.Context, dispatch *protocol.Execute, options json.RawMessage, env []string, say func(protocol.Channel, string), fetch Fetch) (*Entry, error) {
	e := c.newEntry(dispatch, say)
	e.fetch, e.parts, e.seal = fetch, e.cache.partsOf(dispatch, options, env), e.cache.sealOf(dispatch, options, env)
	if err := cmp.Or(e.check(ctx), ctx.Err()); err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

func (c *Cache) newEntry(dispatch *protocol.Execute, say func(protocol.Channel, string)) *Entry {
	e := &Entry{cache: c.on(dispatch), dispatch: dispatch, slot: slotOf(dispatch.Task.ID), say: say}
	e.log.cache, e.log.path = c, c.logPath(e.slot)
	return e
}

func (e *Entry) compile() (err error) {
	if e.inputSet, err = fileset.Declared(e.dispatch.WorkingDir, e.dispatch.Task.Inputs); err != nil {
		return err
	}
	return cmp.Or(e.compileOutputs(), e.checkInputs())
}

func (e *Entry) compileOutputs() (err error) {
	e.outputSet, err = fileset.Declared(e.dispatch.WorkingDir, e.dispatch.Task.Outputs)
	if p := e.cache.policy; err == nil && p != nil {
		return cmp.Or(p.Err(), p.CheckOutputs(e.outputSet.Bases()))
	}
	return err
}

// takeTurn waits for the lock of a task that declares outputs. It fails only if ctx ends.
func (e *Entry) takeTurn(ctx context.Context) error {
	if e.dispatch.Task.Outputs == nil {
		return nil
	}
	e.lock, e.lockErr = e.cache.lock(ctx, e.slot, func() {
		e.sayf(protocol.ChannelWarn, "Task %s is waiting for another run of nadle to finish with it.", e.label())
	})
	if ctx.Err() == nil {
		e.openLedger()
	}
	return ctx.Err()
}

// unwanted reports whether the dispatch is for another key than this checkout's.
func (e *Entry) unwanted() bool { return e.dispatch.Key != "" && e.dispatch.Key != e.Key() }

func (e *Entry) check(ctx context.Context) (err error) {
	c, task := e.cache, e.dispatch.Task
	if err := e.compile(); err != nil {
		return err
	}
	if err := e.takeTurn(ctx); err != nil {
		return err
	}

	switch {
	case !task.Cacheable():
		e.Verdict.Outcome = protocol.NotCacheable
	case !c.enabled:
		e.Verdict.Outcome = protocol.CacheDisabled
	default:
		e.Verdict, err = e.validate(ctx)
	}
	if !e.hit() && (e.dispatch.Probe || e.unwanted()) {
		return err
	}
	if unlink(e.log.path); err != nil {
		return err
	}
	if e.hit() {
		unlink(e.checkpointPath())
		return nil
	}
	e.resume(ctx)
	e.beginWriting()
	if len(task.Outputs) > 0 {
		e.noteStart(ctx)
	}
	return nil
}

func miss(reasons ...protocol.Reason) protocol.Verdict {
	return protocol.Verdict{Outcome: protocol.CacheMiss, Reasons: reasons}
}

func (e *Entry) validate(ctx context.Context) (protocol.Verdict, error) {
	c := e.cache
	if err := e.identify(ctx); err != nil {
		if ctx.Err() == nil {
			e.sayf(protocol.ChannelWarn, "Task %s runs without the cache, since its inputs cannot be read: %v", e.label(), err)
		}
		return miss(because("The inputs cannot be read")), nil
	}
	if len(e.inputs.missing) > 0 {
		return miss(), fmt.Errorf("ENOENT: the declared input file '%s' does not exist", e.inputs.missing[0])
	}
	if c.debug {
		var lines strings.Builder
		writeKey(&lines, e.parts, e.inputs.files)
		for line := range strings.Lines(lines.String() + "= " + e.key.String() + "\n") {
			e.say(protocol.ChannelStderr, "key "+e.label()+": "+line)
		}
	}

	if e.unwanted() {
		return miss(because("The key is not the one that was asked for")), nil
	}
	return e.lookUp(ctx), nil
}

// The values of Verdict.Source.
const (
	sourceLocal  = "local"
	sourceRemote = "remote"
)

// lookUp tries the entry of the key, or else its artifact.
func (e *Entry) lookUp(ctx context.Context) protocol.Verdict {
	c, id := e.cache, e.dispatch.Task.ID
	var latest *runMetadata
	var taskSeen sighting
	if e.task, taskSeen = c.readTask(ctx, e.slot); e.task != nil {
		run, runSeen := c.readRun(ctx, id, e.key)
		if run != nil && (!e.wary(run) || e.declares(run.Outputs) == nil) {
			return e.reuse(ctx, run, taskSeen, runSeen)
		}
		if e.task.Latest != e.key {
			latest, _ = c.readRun(ctx, id, e.task.Latest)
		}
	}
	if run := e.fetched(ctx); run != nil {
		taskSeen, taskErr := e.writeTask(ctx)
		runSeen, runErr := c.see(ctx, c.relative(c.runDir(e.slot, e.key)+"/"+metadataName), asMetadata, nil)
		if taskErr == nil && runErr == nil {
			verdict := e.reuse(ctx, run, taskSeen, runSeen)
			if verdict.Outcome != protocol.CacheMiss {
				verdict = protocol.Verdict{Outcome: protocol.FromCache, Source: sourceRemote}
			}
			return verdict
		}
	}
	return miss(e.reasons(latest)...)
}

// reuse makes the project hold an entry's outputs, or says why the task has to run after all.
func (e *Entry) reuse(ctx context.Context, run *runMetadata, taskSeen, runSeen sighting) protocol.Verdict {
	plan, err := e.planRestore(ctx, run, e.cache.runDir(e.slot, e.key))
	if err == nil && !plan.empty() {
		e.beginWriting()
		if err = e.restore(ctx, plan); err != nil {
			// Some of the outputs may be inputs as well, and may have changed.
			e.identified = false
			_ = e.identify(ctx)
		}
	}
	if reason, ok := errors.AsType[doubt](err); ok {
		return miss(because("%s", reason))
	}
	if err != nil {
		if ctx.Err() == nil {
			e.sayf(protocol.ChannelWarn, "Cache restore failed, re-executing task %s: %v", e.label(), err)
		}
		return miss(because("The cached outputs could not be restored"))
	}

	verdict := protocol.Verdict{Outcome: protocol.UpToDate}
	if !plan.empty() || e.task.Latest != e.key {
		verdict = protocol.Verdict{Outcome: protocol.FromCache, Source: sourceLocal}
	}
	if !plan.empty() {
		e.refreshInputs(ctx)
	}
	e.passesOn = e.passOn(run.Outputs)
	if e.task.Latest != e.key {
		e.task.Latest = e.key
		taskSeen, err = e.writeTask(ctx)
	}
	if err != nil {
		e.record(plan.outputs, nil, e.passesOn)
	} else {
		e.record(plan.outputs, []sighting{taskSeen, runSeen}, e.passesOn)
	}
	return verdict
}

// refreshInputs keeps the next run on the shortcut when a restore has written into
// a folder that the search for inputs lists.
func (e *Entry) refreshInputs(ctx context.Context) {
	if e.cache.compare(e.inputs.consulted) == nil {
		return
	}
	if scan, err := e.scanInputs(ctx, byPath(e.inputs.files, asInput)); err == nil && keyOf(e.parts, scan.files) == e.key {
		e.inputs = scan
	}
}

// identify computes the key, unless that is done.
func (e *Entry) identify(ctx context.Context) (err error) {
	if e.identified {
		return nil
	}
	if e.inputs, err = e.scanInputs(ctx, byPath(e.ledger.seen, asInput)); err != nil {
		return err
	}
	e.key, e.identified = keyOf(e.parts, e.inputs.files), true
	return nil
}

func (e *Entry) hit() bool {
	return e.Verdict.Outcome == protocol.UpToDate || e.Verdict.Outcome == protocol.FromCache
}

// Print adds a piece of the task's output to its log. It does not keep data.
func (e *Entry) Print(channel protocol.Channel, data []byte) { e.log.print(channel, data) }

// Finish follows the task's last attempt, and saves an entry if it can. It returns
// what the task passes on to its dependents' keys, and the path of its log if this
// run printed anything. Trouble with the cache is only a warning: an error means
// that a task that succeeded has to fail after all, or that ctx ended.
func (e *Entry) Finish(ctx context.Context, succeeded bool) (fingerprint, logPath string, err error) {
	if e.hit() {
		return e.passesOn, "", nil
	}
	logged := e.log.close()
	fingerprint, err = e.conclude(ctx, succeeded)
	if logged {
		// The task may have deleted the cache folder.
		if _, err := os.Lstat(e.log.path); err == nil {
			logPath = e.log.path
		}
	}
	if !succeeded {
		return "", logPath, nil
	}
	if state, _ := e.LoadCheckpoint(); err == nil && state != nil {
		unlink(e.checkpointPath())
	}
	return fingerprint, logPath, err
}

func (e *Entry) conclude(ctx context.Context, succeeded bool) (passesOn string, err error) {
	if e.dispatch.Task.Outputs == nil {
		return e.passOn(nil), nil
	}
	cacheable := succeeded && e.Verdict.Outcome == protocol.CacheMiss
	seen, missing, err := e.scanOutputs(ctx)
	if err == nil && cacheable && len(missing) == 0 && e.identified && e.inputsHeld(ctx, seen) {
		if passesOn, err = e.save(ctx, seen); err == nil {
			return passesOn, nil
		}
		if ctx.Err() == nil {
			e.sayf(protocol.ChannelWarn, "Task %s was not saved to the cache: %v", e.label(), err)
		}
		seen, _, err = e.scanOutputs(ctx)
	}
	var outputs []output
	if err == nil {
		outputs, err = e.describeOutputs(ctx, seen, "")
	}
	if err != nil {
		// Nobody knows what the task produced, so no dependent may have a hit on it.
		return rand.Text(), ctx.Err()
	}
	passesOn = e.passOn(outputs)
	e.record(seen, nil, passesOn)
	if cacheable && len(missing) > 0 {
		return "", fmt.Errorf("ENOENT: the declared output file '%s' was not produced", missing[0])
	}
	return passesOn, nil
}

// Close releases the task's lock.
func (e *Entry) Close() {
	e.log.close()
	if e.lock != nil {
		e.lock.release()
		e.lock = nil
	}
}

func (e *Entry) label() string { return cmp.Or(e.dispatch.Task.Label, e.dispatch.Task.ID) }

func (e *Entry) sayf(channel protocol.Channel, format string, args ...any) {
	e.say(channel, fmt.Sprintf(format+"\n", args...))
}
