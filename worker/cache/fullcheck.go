package cache

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/outputs"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// Check is the full check. It decides whether a task has to run, and restores its outputs if an entry has them.
// It takes the task's lock if the task declares outputs, and waits for that until ctx ends. Nil options are the
// task's own; env is the environment, with or without the task's env. Warnings go to say as whole lines, now and
// during Finish. If no entry has the key, it asks fetch, which may be nil.
//
// An error fails the task. Otherwise call Finish, whatever the verdict, and then Close. Only Close follows a miss
// of a dispatch with Probe, or with a Key that is not the entry's. Such a miss leaves no trace of an attempt.
func (c *Cache) Check(
	ctx context.Context, dispatch *protocol.Execute, options json.RawMessage, env []string,
	say func(protocol.Channel, string), fetch Fetch,
) (*Entry, error) {
	e := c.newEntry(c.project.Task(dispatch), options, env, say)
	e.fetch, e.checkpoint.Env = fetch, env
	err := cmp.Or(e.check(ctx), ctx.Err())
	e.sayKept()
	if err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

// Fetch returns the path of a file that holds the artifact of a key, or "" for a miss.
// The file has to stay until Check returns.
type Fetch func(ctx context.Context, key string) (path string, err error)

func (e *Entry) check(ctx context.Context) (err error) {
	t := e.task
	if err := t.Compile(); err != nil {
		return err
	}
	waiting := func() { e.sayf(protocol.ChannelWarn, "Task %s is waiting for another run of nadle to finish with it.") }
	if err := t.TakeTurn(ctx, waiting); err != nil {
		return err
	}
	e.beginObserved(ctx)
	switch {
	case !t.Dispatch.Task.Cacheable():
		e.Verdict.Outcome = protocol.NotCacheable
	case !t.Options.Cache:
		e.Verdict.Outcome = protocol.CacheDisabled
	default:
		e.Verdict, err = e.validate(ctx)
	}
	if !e.hit() && (t.Dispatch.Probe || e.unwanted()) {
		return err
	}
	e.log.DiscardLast()
	if err != nil {
		return err
	}
	if e.hit() {
		e.checkpoint.Remove()
		return nil
	}
	if !e.mayResume() {
		e.checkpoint.Remove()
	}
	e.checkpoint.Resume(ctx)
	t.Started = time.Now()
	t.BeginWriting()
	if len(t.Dispatch.Task.Outputs) > 0 {
		run := outputs.Run{Key: e.key, Basis: e.basis, Resumed: e.checkpoint.Load() != nil}
		if e.Verdict.Outcome == protocol.CacheMiss {
			run.Inputs = e.inputs
		}
		e.adjustRun(&run)
		if t.Begin(ctx, run) {
			e.refreshInputs(ctx)
		}
	}
	return nil
}

// unwanted reports whether the dispatch is for another key than this checkout's.
func (e *Entry) unwanted() bool { return e.task.Dispatch.Key != "" && e.task.Dispatch.Key != e.Key() }

func miss(reasons ...protocol.Reason) protocol.Verdict {
	return protocol.Verdict{Outcome: protocol.CacheMiss, Reasons: reasons}
}

func (e *Entry) validate(ctx context.Context) (protocol.Verdict, error) {
	if err := e.identify(ctx); err != nil {
		if ctx.Err() == nil {
			e.sayf(protocol.ChannelWarn, "Task %s runs without the cache, since its inputs cannot be read: %v", err)
		}
		return miss(key.Because("The inputs cannot be read")), nil
	}
	if len(e.inputs.Missing) > 0 {
		return miss(), fmt.Errorf("ENOENT: the declared input file '%s' does not exist", e.inputs.Missing[0])
	}
	if e.debug {
		var lines strings.Builder
		e.basis.Print(&lines)
		for line := range strings.SplitSeq(lines.String()+"= "+e.key.String(), "\n") {
			e.sayf(protocol.ChannelStderr, "key %s: %s", line)
		}
	}
	if e.unwanted() {
		return miss(key.Because("The key is not the one that was asked for")), nil
	}
	if e.task.Options.Force {
		e.task.Entries.Load(ctx)
		e.readEntry(ctx)
		return miss(key.Because("--force was given")), nil
	}
	if e.observation != nil {
		return e.lookUpObserved(ctx), nil
	}
	return e.lookUp(ctx), nil
}

// lookUp tries the entry of the key, or else its artifact.
func (e *Entry) lookUp(ctx context.Context) protocol.Verdict {
	entries := e.task.Entries
	e.copyFromWorktree(ctx)
	var previous *store.Metadata
	if _, ok := entries.Load(ctx); ok {
		e.adoptFormer(ctx)
		latest := entries.Latest()
		if entry, state := e.readEntry(ctx); entry != nil && e.task.MayRestore(entry) {
			return e.reuse(ctx, entry, state, latest == e.key)
		}
		if latest != e.key {
			previous, _ = entries.Read(ctx, latest)
		}
	}
	if entry := e.fetched(ctx); entry != nil {
		state, err := entries.Stat(ctx, entries.Dir(e.key))
		if cmp.Or(err, entries.SetLatest(ctx, e.key)) == nil {
			if verdict := e.reuse(ctx, entry, state, true); verdict.Outcome == protocol.CacheMiss {
				return verdict
			}
			return protocol.Verdict{Outcome: protocol.FromCache, Source: "remote"}
		}
	}
	if service := e.undeclaredService(); service != "" {
		return miss(key.Because("The service %s declares no inputs", service))
	}
	if e.observation != nil {
		return miss()
	}
	if e.key != e.basis.Key() {
		return miss(key.Because("The cached outputs belong to a checkout at another place"))
	}
	if previous == nil {
		return miss(protocol.Reason{Kind: protocol.NoPreviousCache})
	}
	return miss(e.basis.Reasons(previous.Record, e.task.Root)...)
}

// readEntry returns the key's entry, or nil. If that is bound to another checkout, this one gets a key of its own,
// so that neither replaces the other's entry.
func (e *Entry) readEntry(ctx context.Context) (*store.Metadata, index.State) {
	entry, state := e.task.Entries.ReadForRestore(ctx, e.key)
	if entry == nil || !e.task.Elsewhere(entry) {
		return entry, state
	}
	e.key = e.key.At(e.task.Root)
	return e.task.Entries.ReadForRestore(ctx, e.key)
}

// fetched makes an entry of the key's artifact, if there is a sound one, and returns it or nil.
func (e *Entry) fetched(ctx context.Context) *store.Metadata {
	if e.fetch == nil || e.task.LockErr != nil {
		return nil
	}
	entry, err := e.download(ctx)
	if err == nil {
		return entry
	}
	_, harmless := errors.AsType[outputs.MissReason](err)
	if !harmless && !errors.Is(err, store.ErrOtherVersion) && ctx.Err() == nil {
		e.sayf(protocol.ChannelWarn, "The remote cache's artifact for task %s was refused: %v", err)
	}
	return nil
}

func (e *Entry) download(ctx context.Context) (*store.Metadata, error) {
	path, err := e.fetch(ctx, e.key.String())
	if err != nil || path == "" {
		return nil, err
	}
	file, err := disk.Open(path, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	defer func() { _ = os.RemoveAll(e.task.Entries.Staging()) }()
	entry, err := e.task.Receive(ctx, file, e.key, e.basis)
	if err != nil {
		return nil, err
	}
	return entry, e.task.Entries.Publish(e.key)
}

// reuse makes the project hold an entry's outputs, or says why the task has to run after all.
func (e *Entry) reuse(ctx context.Context, entry *store.Metadata, state index.State, isLatest bool) protocol.Verdict {
	t := e.task
	vouched, restored, err := e.restore(ctx, entry)
	e.afterRestore(ctx, vouched, restored)
	var files []index.State
	var present []store.Output
	if err == nil {
		files, present, err = t.AfterHit(ctx, vouched)
	}
	if err != nil {
		return e.missAfterAll(ctx, err, entry, state)
	}
	e.fingerprint = e.fingerprintOf(present)
	if isLatest || t.LockErr == nil && t.Entries.SetLatest(ctx, e.key) == nil {
		e.recordUpToDate(files, state)
	} else {
		t.RecordOutputs(files, e.inputs, e.fingerprint)
	}
	if !restored && isLatest {
		return protocol.Verdict{Outcome: protocol.UpToDate}
	}
	t.Entries.NoteHit(entry)
	return protocol.Verdict{Outcome: protocol.FromCache, Source: "local"}
}

// restore returns the states of the outputs that are now right, and whether it had to write any.
func (e *Entry) restore(ctx context.Context, entry *store.Metadata) (files []index.State, wrote bool, err error) {
	t := e.task
	plan, err := t.PlanRestore(ctx, entry, t.Entries.Dir(e.key), e.inputs.Files)
	switch {
	case err != nil:
		// The task may have run with this key already, and have left a result that did not replace the entry.
		if files, ok := t.AsLastLeft(ctx, e.key); ok {
			return files, false, nil
		}
		return nil, false, err
	case plan.Empty():
		return plan.States, false, nil
	case e.inCoordinator && slices.ContainsFunc(entry.Outputs, isProgram):
		return nil, false, outputs.MissReason("A worker restores programs")
	case e.inCoordinator && plan.Keeps():
		return nil, false, outputs.MissReason("A worker says what it keeps")
	}
	if err = plan.Apply(ctx); err != nil {
		// Some of the outputs may be inputs as well, and may have changed.
		e.inputs = nil
		_ = e.identify(ctx)
		return nil, false, err
	}
	t.RemoveUndeclaredBuildInfo(e.inputs.Files)
	e.refreshInputs(ctx)
	return plan.States, true, nil
}

// missAfterAll turns the error of a restore into a verdict.
func (e *Entry) missAfterAll(
	ctx context.Context, err error, entry *store.Metadata, state index.State,
) protocol.Verdict {
	conflict, inConflict := errors.AsType[outputs.Conflict](err)
	if _, harmless := errors.AsType[outputs.MissReason](err); !harmless && !inConflict {
		if ctx.Err() == nil {
			e.sayf(protocol.ChannelWarn, "Cache restore failed, re-executing task %s: %v", err)
		}
		return miss(key.Because("The cached outputs could not be restored"))
	}
	if inConflict && !e.task.Dispatch.Probe {
		const kept = "Task %s runs instead of being restored, since %s may hold your work."
		e.sayf(protocol.ChannelWarn, kept, string(conflict))
	}
	e.hadEntry = true
	if !slices.ContainsFunc(entry.Outputs, isForeign) {
		e.kept = &state
	}
	return miss(key.Because("%s", err))
}

func isForeign(o store.Output) bool { return o.Foreign }

// refreshInputs follows a change to the outputs, which may lie in folders that the search for inputs lists.
func (e *Entry) refreshInputs(ctx context.Context) {
	if e.task.Compare(e.inputs.Consulted) != nil {
		scan, err := e.task.ScanInputs(ctx, e.inputs.Files)
		if err == nil && slices.Equal(scan.Lines(), e.basis.Inputs) {
			e.inputs = &scan
		}
	}
}
