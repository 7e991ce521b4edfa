package cache

import (
	"context"
	"errors"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// hasFastCheck is false for a task whose key only a worker can make or print.
func (c *Cache) hasFastCheck(task *protocol.Task) bool {
	options := &c.project.Options
	return options.Cache && !options.Force && !c.debug && task.Cacheable() && !task.OptionsFunction
}

// FastCheck settles a task without a worker if it is up to date by its index, or if only its outputs have changed,
// which it restores. A miss only means that a worker has to Check. env is as for Check.
func (c *Cache) FastCheck(ctx context.Context, dispatch *protocol.Execute, env []string) (protocol.Verdict, string) {
	if !c.hasFastCheck(dispatch.Task) || dispatch.Invalid != "" {
		return miss(), ""
	}
	task := c.project.Task(dispatch)
	switch fingerprint, err := task.FastCheck(task.Name, task.Request(nil, env).Hash()); {
	case err == nil:
		return protocol.Verdict{Outcome: protocol.UpToDate}, fingerprint
	case errors.Is(err, index.ErrOutputChanged) && task.Policy == nil && !dispatch.Task.Observed():
		e := c.newEntry(task, nil, env, func(protocol.Channel, string) {})
		e.task.Entries.Hits = &c.hits
		return e.restoreLatest(ctx)
	}
	return miss(), ""
}

// isProgram picks the outputs that only a worker restores. The coordinator starts workers all the time. A child that
// is forked while it writes a program inherits the open file until its exec, and running that then fails with ETXTBSY.
func isProgram(o store.Output) bool { return o.Kind == key.Executable }

// restoreLatest runs the full check in this process, for a task that still has the key in its index. It prints
// nothing. If anything else is needed it returns a miss, and a worker checks again and says what is wrong.
func (e *Entry) restoreLatest(ctx context.Context) (protocol.Verdict, string) {
	defer e.Close()
	e.inCoordinator = true
	if e.task.Compile() != nil {
		return miss(), ""
	}
	x := e.task.TryTurn()
	if x == nil || x.Dispatch != e.hash {
		return miss(), ""
	}
	scan := &index.Inputs{Files: index.WithRole(x.Files, index.Input), Consulted: index.WithRole(x.Files, index.Consulted)}
	if !e.task.Unchanged(scan.Files) {
		return miss(), ""
	}
	// Removing an output may have changed a folder that the search for inputs lists. Then identify searches again.
	if e.task.Unchanged(scan.Consulted) {
		e.setInputs(scan)
	}
	if e.identify(ctx) != nil || len(e.inputs.Missing) > 0 || e.key != x.Key {
		return miss(), ""
	}
	e.Verdict = e.lookUp(ctx)
	if e.hit() {
		e.log.DiscardLast()
		e.checkpoint.Remove()
	} else {
		// All that may have been written is in this index. Left busy, it would make every other file's owner unknown.
		e.task.Record(x)
	}
	return e.Verdict, e.fingerprint
}
