package cache

import (
	"context"
	"errors"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// hasFastCheck is false for a task whose key only a worker can make or print.
func (c *Cache) hasFastCheck(task *protocol.Task) bool {
	return c.project.Options.Cache && !c.debug && task.Cacheable() && !task.OptionsFunction
}

// FastCheck settles a task without a worker if it is up to date by its index, or if only its outputs have changed,
// which it restores. A miss only means that a worker has to Check. env is as for Check.
func (c *Cache) FastCheck(ctx context.Context, dispatch *protocol.Execute, env []string) (protocol.Verdict, string) {
	if !c.hasFastCheck(dispatch.Task) {
		return miss(), ""
	}
	task := c.project.Task(dispatch)
	switch fingerprint, err := task.FastCheck(task.Name, task.Request(nil, env).Hash()); {
	case err == nil:
		return protocol.Verdict{Outcome: protocol.UpToDate}, fingerprint
	case errors.Is(err, index.OutputChanged) && task.Policy == nil:
		return c.newEntry(task, nil, env, func(protocol.Channel, string) {}).restoreLatest(ctx)
	}
	return miss(), ""
}

// restoreLatest runs the full check in this process, for a task that still has the key in its index. It prints
// nothing. If anything else is needed it returns a miss, and a worker checks again and says what is wrong.
func (e *Entry) restoreLatest(ctx context.Context) (protocol.Verdict, string) {
	defer e.Close()
	if e.task.Compile() != nil {
		return miss(), ""
	}
	x := e.task.TryTurn()
	// The coordinator starts workers all the time. A child that is forked while we write a program inherits the open
	// file until its exec, and running the program then fails with ETXTBSY. So a worker restores programs.
	isProgram := func(s index.State) bool { return s.Role == index.Output && s.Kind() == key.Executable }
	if x == nil || x.Dispatch != e.hash || slices.ContainsFunc(x.Files, isProgram) {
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
		disk.Unlink(e.log.Path)
		e.checkpoint.Remove()
	} else {
		// All that may have been written is in this index. Left busy, it would make every other file's owner unknown.
		e.task.Record(x)
	}
	return e.Verdict, e.fingerprint
}

// Precheck is the fast check of a run's tasks, with their files compared beforehand on all cores. That comparison
// holds only until something writes to the project. So a run asks UpToDate before each task, and the first "no",
// which is what lets a task or a restore begin, is the answer from then on. It is for one goroutine.
type Precheck struct {
	cache    *Cache
	verified map[*protocol.Task]index.Verified
}

// Precheck takes the tasks in the order in which they are likely to start.
func (c *Cache) Precheck(tasks []protocol.ScheduledTask) *Precheck {
	var checked []*protocol.Task
	for _, scheduled := range tasks {
		// What a confined task may read depends on its dispatch, so it waits for FastCheck.
		if task := scheduled.Task; c.hasFastCheck(task) && task.Sandbox == nil && c.project.Options.Sandbox == nil {
			checked = append(checked, task)
		}
	}
	p := &Precheck{c, make(map[*protocol.Task]index.Verified, len(checked))}
	for i, verified := range c.project.Precheck(checked) {
		p.verified[checked[i]] = verified
	}
	return p
}

// UpToDate returns the task's fingerprint if it is up to date. After a "no", FastCheck may still find it so.
func (p *Precheck) UpToDate(dispatch *protocol.Execute, env []string) (fingerprint string, ok bool) {
	verified, ok := p.verified[dispatch.Task]
	if !ok || verified.Dispatch != p.cache.project.Task(dispatch).Request(nil, env).Hash() {
		p.verified = nil
		return "", false
	}
	return verified.Fingerprint, true
}
