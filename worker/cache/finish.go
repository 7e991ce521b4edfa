package cache

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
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
	files, missing, err := t.ScanOutputs(ctx)
	if err == nil && cacheable && len(missing) == 0 && e.inputs != nil && e.keyStillHolds(ctx, files) {
		if err = e.save(ctx, files); err == nil {
			return e.fingerprint, nil
		}
		if ctx.Err() == nil {
			e.sayf(protocol.ChannelWarn, "Task %s was not saved to the cache: %v", err)
		}
		files, _, err = t.ScanOutputs(ctx)
	}
	var outputs []store.Output
	if err == nil {
		outputs, err = t.Describe(ctx, files, "")
	}
	if err != nil {
		return key.Unknown().String(), ctx.Err()
	}
	fingerprint = t.Fingerprint(outputs, e.key).String()
	t.RecordOutputs(files, e.inputs, fingerprint)
	if cacheable && len(missing) > 0 {
		return "", fmt.Errorf("ENOENT: the declared output file '%s' was not produced", missing[0])
	}
	return fingerprint, nil
}

// keyStillHolds reports whether nothing in the key changed while the task ran, and otherwise says what did.
func (e *Entry) keyStillHolds(ctx context.Context, outputs []index.State) bool {
	const notSaved = "Task %s was not saved to the cache, since "
	unchanged, complete := e.task.DependenciesUnchanged(ctx)
	if !unchanged {
		e.sayf(protocol.ChannelInfo, notSaved+"one of its dependencies changed while it ran.")
		return false
	}
	if !complete {
		const partial = "Task %s was checked for changes during its run in only %d of the tasks behind a dependency."
		e.sayf(protocol.ChannelInfo, partial, key.MaxSources)
	}
	changed, err := e.task.RecheckInputs(ctx, e.inputs, outputs)
	if changed != "" {
		e.sayf(protocol.ChannelInfo, notSaved+"its input %s changed while it ran.", e.task.Absolute(changed))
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
	outputs, err := t.Describe(ctx, files, staging+"/"+layout.OutputsName)
	if err != nil {
		return err
	}
	if err := cmp.Or(store.NewMetadata(t.Task, e.key, e.basis, outputs).WriteIn(staging), ctx.Err()); err != nil {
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
	e.fingerprint, e.saved = t.Fingerprint(outputs, e.key).String(), true
	e.recordUpToDate(files, state)
	return nil
}
