package cache

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/outputs"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
	"github.com/nadle-go/nadle/worker/cache/internal/tasklog"
)

// Finish follows the task's last attempt, and saves an entry if it can. It returns the task's fingerprint, and the
// path of its log if this run printed anything. Trouble with the cache is only a warning: an error means that a task
// that succeeded has to fail after all, or that ctx ended.
func (e *Entry) Finish(ctx context.Context, succeeded bool) (fingerprint, logPath string, err error) {
	if e.hit() {
		return e.fingerprint, "", nil
	}
	if succeeded {
		e.log.Shorten()
	}
	logged := e.log.Close()
	fingerprint, err = e.conclude(ctx, succeeded)
	e.sayKept()
	if logged {
		// The task may have deleted the cache folder.
		if _, err := os.Lstat(e.log.Path); err == nil {
			logPath = e.log.Path
		}
	}
	if !succeeded {
		return "", logPath, nil
	}
	if err == nil && e.checkpoint.Load() != nil {
		e.checkpoint.Remove()
	}
	return fingerprint, logPath, err
}

func (e *Entry) conclude(ctx context.Context, succeeded bool) (fingerprint string, err error) {
	t := e.task
	if t.Dispatch.Task.Outputs == nil {
		return FingerprintOf(t.Dispatch.Dependencies), nil
	}
	cacheable := succeeded && e.Verdict.Outcome == protocol.CacheMiss
	result, err := e.end(ctx, succeeded)
	if err != nil {
		if cacheable {
			e.sayNotSaved("its outputs cannot be read: %v", err)
		}
		return depkey.Unknown().String(), ctx.Err()
	}
	sound := cacheable && len(result.Missing) == 0 && e.inputs != nil && !e.withheld && e.keyStillHolds(ctx, result.Files)
	switch {
	case !sound:
	case result.WhyUntrusted != "":
		e.sayNotSaved("%s", result.WhyUntrusted)
	case t.Crowded != "":
		e.sayNotSaved("task %s, which writes among its outputs, was running too", t.Crowded)
	default:
		if err = e.save(ctx, slices.Clone(result.Files)); err == nil {
			return e.fingerprint, nil
		}
		if ctx.Err() == nil {
			e.sayf(protocol.ChannelWarn, "Task %s was not saved to the cache: %v", err)
		}
	}
	present, _, err := t.Describe(ctx, result.Files, "")
	if err != nil {
		return depkey.Unknown().String(), ctx.Err()
	}
	fingerprint = e.fingerprintOf(present)
	files := slices.Concat(result.Files, result.Awaited)
	if sound && result.WhyUntrusted != "" {
		t.RecordUntrusted(files, e.inputs, fingerprint, e.key)
	} else {
		t.RecordOutputs(files, e.inputs, fingerprint)
	}
	if cacheable && len(result.Missing) > 0 {
		return "", fmt.Errorf("ENOENT: the declared output file '%s' was not produced", result.Missing[0])
	}
	return fingerprint, nil
}

// keyStillHolds reports whether nothing in the key changed while the task ran, and otherwise says what did.
func (e *Entry) keyStillHolds(ctx context.Context, files []index.State) bool {
	t := e.task
	if service := e.undeclaredService(); service != "" {
		e.sayNotSaved("the service %s declares no inputs. List what that reads, or give it `inputs: []`", service)
		return false
	}
	dependency, complete := t.ChangedDependency(ctx)
	dependency = cmp.Or(dependency, e.changedPackages())
	if dependency != "" {
		e.sayNotSaved("%s changed while it ran", dependency)
		return false
	}
	if !complete {
		const partial = "Task %s was checked for changes during its run in only %d of the tasks behind a dependency."
		e.sayf(protocol.ChannelInfo, partial, depkey.MaxSources)
	}
	changed, sameBytes, err := t.RecheckInputs(ctx, e.inputs, t.Earlier, files)
	switch {
	case sameBytes:
		const hint = "If the task does that itself, its next run will be saved"
		e.sayNotSaved("its input %s was written while it ran, with the same contents. "+hint, t.Absolute(changed))
	case changed != "":
		e.sayNotSaved("its input %s changed while it ran", t.Absolute(changed))
	case err != nil && ctx.Err() == nil:
		e.sayNotSaved("its inputs cannot be read: %v", err)
	}
	return err == nil && changed == ""
}

// save makes an entry of the outputs.
func (e *Entry) save(ctx context.Context, files []index.State) (err error) {
	t, entries := e.task, e.task.Entries
	if t.LockErr != nil {
		return t.LockErr
	}
	if err := entries.MakeStaging(); err != nil {
		return err
	}
	staging := entries.Staging()
	defer func() {
		if err != nil {
			_ = os.RemoveAll(staging)
		}
	}()
	present, bound, err := t.Describe(ctx, files, staging+"/"+layout.OutputsName)
	if err != nil {
		return err
	}
	e.fingerprint = e.fingerprintOf(present)
	entry := store.NewMetadata(t.Task, e.key, e.basis, outputs.WithoutStrays(present, files))
	if bound {
		entry.Root = key.Escape(t.Root)
	}
	if e.kept != nil && slices.ContainsFunc(entry.Outputs, isForeign) {
		// An entry that can be restored anywhere is not replaced by one that cannot.
		if err := cmp.Or(os.RemoveAll(staging), entries.SetLatest(ctx, e.key)); err != nil {
			return err
		}
		e.recordUpToDate(files, *e.kept)
		return nil
	}
	if err := cmp.Or(entry.WriteIn(staging), e.saveList(staging), ctx.Err()); err != nil {
		return err
	}
	logged := e.log.Close() && disk.Move(e.log.Path, staging+"/"+layout.LogName, tasklog.MaxSize) == nil
	if err := entries.Publish(e.key); err != nil {
		_ = disk.Move(staging+"/"+layout.LogName, e.log.Path, tasklog.MaxSize)
		return err
	}
	if logged {
		e.log.Path = entries.Dir(e.key) + "/" + layout.LogName
	}
	state, err := entries.Stat(ctx, entries.Dir(e.key))
	if err := cmp.Or(err, entries.SetLatest(ctx, e.key)); err != nil {
		return err
	}
	// The remote cache was not asked, and may have got a better entry since the last one.
	e.saved = e.fetch == nil || !e.hadEntry || !slices.ContainsFunc(entry.Outputs, isForeign)
	e.recordUpToDate(files, state)
	return nil
}
