package cache

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Precheck is the fast check of a run's tasks, with their files compared ahead of need on the other cores. That holds
// only until something writes to the project. So a run asks UpToDate before each task, and the first "no", which is
// what lets a task or a restore begin, is the answer from then on. Its methods are for one goroutine.
type Precheck struct {
	project *index.Project
	summary *index.Summary
	// verifier is the caller's, and is nil after the first "no".
	verifier *index.Verifier
	// queue is in the order in which the run is likely to ask, and taken counts those of it that were begun.
	queue   []prechecked
	taken   atomic.Int64
	byTask  map[*protocol.Task]*prechecked
	helpers sync.WaitGroup
}

// worthSaving is the number of new records from which writing the summary saves more than it costs.
const worthSaving = 32

type prechecked struct {
	task *protocol.Task
	// mu is held while the task's files are compared.
	mu          sync.Mutex
	compared    bool
	dispatch    key.DispatchHash
	fingerprint string
}

// Precheck starts on a run's tasks, in the given order, and takes over from early, which may be nil. The caller must
// Close it.
func (c *Cache) Precheck(tasks []protocol.ScheduledTask, early *EarlyCheck) *Precheck {
	p := &Precheck{project: c.project, verifier: c.project.Verifier(), summary: early.handOver(c.project)}
	p.queue, p.byTask = make([]prechecked, 0, len(tasks)), make(map[*protocol.Task]*prechecked, len(tasks))
	for _, scheduled := range tasks {
		// What a confined task may read depends on its dispatch, so it waits for FastCheck.
		if task := scheduled.Task; c.hasFastCheck(task) && task.Sandbox == nil && c.project.Options.Sandbox == nil {
			p.queue = append(p.queue, prechecked{task: task})
			p.byTask[task] = &p.queue[len(p.queue)-1]
		}
	}
	if p.summary == nil && len(p.queue) > 0 {
		p.summary = c.project.ReadSummary(fileset.NewStats(c.project.Root))
	}
	for range min(runtime.GOMAXPROCS(0), len(p.queue)) - 1 {
		p.helpers.Go(func() {
			if v := c.project.Verifier(); v != nil {
				defer v.Close()
				for p.compareNext(v) {
				}
			}
		})
	}
	return p
}

// compareNext compares the files of the next task in the queue, and reports whether there was one.
func (p *Precheck) compareNext(v *index.Verifier) bool {
	i := int(p.taken.Add(1)) - 1
	if i < len(p.queue) && p.queue[i].mu.TryLock() {
		p.compareAndUnlock(v, &p.queue[i])
	}
	return i < len(p.queue)
}

func (p *Precheck) compareAndUnlock(v *index.Verifier, result *prechecked) {
	defer result.mu.Unlock()
	switch {
	case result.compared:
	case result.task.Observed():
		result.dispatch, result.fingerprint = v.Verify(key.NameOf(result.task.ID))
	default:
		result.dispatch, result.fingerprint = p.summary.Verify(v, key.NameOf(result.task.ID))
	}
	result.compared = true
}

// await compares a task's files. While a helper is doing that, it compares those of later tasks.
func (p *Precheck) await(result *prechecked) {
	for !result.mu.TryLock() {
		if !p.compareNext(p.verifier) {
			result.mu.Lock()
			break
		}
	}
	p.compareAndUnlock(p.verifier, result)
}

// UpToDate returns the task's fingerprint if it is up to date. After a "no", FastCheck may still find it so.
func (p *Precheck) UpToDate(dispatch *protocol.Execute, env []string) (fingerprint string, ok bool) {
	if result := p.byTask[dispatch.Task]; result != nil && p.verifier != nil && dispatch.Invalid == "" {
		p.await(result)
		if result.dispatch == p.project.Task(dispatch).Request(nil, env).Hash() {
			return result.fingerprint, true
		}
	}
	p.stop()
	return "", false
}

// Close stops the helpers, waits for them, and saves what they have added to the summary.
func (p *Precheck) Close() {
	p.stop()
	p.helpers.Wait()
	if p.summary != nil {
		p.summary.Save(worthSaving)
	}
}

func (p *Precheck) stop() {
	p.taken.Store(int64(len(p.queue)))
	if p.verifier != nil {
		p.verifier.Close()
		p.verifier = nil
	}
}
