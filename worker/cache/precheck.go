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
	tasks    map[*protocol.Task]*prechecked
	// left counts the tasks that no helper has taken yet.
	left    atomic.Int64
	helpers sync.WaitGroup
}

// worthSaving is the number of new records from which writing the summary saves more than it costs.
const worthSaving = 32

type prechecked struct {
	once        sync.Once
	dispatch    key.DispatchHash
	fingerprint string
}

// Precheck starts on a run's tasks, and takes over from early, which may be nil. The caller must Close it.
func (c *Cache) Precheck(tasks []protocol.ScheduledTask, early *EarlyCheck) *Precheck {
	p := &Precheck{project: c.project, verifier: c.project.Verifier(), summary: early.handOver(c.project)}
	p.tasks = make(map[*protocol.Task]*prechecked, len(tasks))
	for _, scheduled := range tasks {
		// What a confined task may read depends on its dispatch, so it waits for FastCheck.
		if task := scheduled.Task; c.hasFastCheck(task) && task.Sandbox == nil && c.project.Options.Sandbox == nil {
			p.tasks[task] = new(prechecked)
		}
	}
	if p.summary == nil && len(p.tasks) > 0 {
		p.summary = c.project.ReadSummary(fileset.NewStats(c.project.Root))
	}
	// The helpers start from the last task, so that the caller seldom waits for one.
	p.left.Store(int64(len(tasks)))
	for range min(runtime.GOMAXPROCS(0), len(p.tasks)) - 1 {
		p.helpers.Go(func() {
			if v := c.project.Verifier(); v != nil {
				defer v.Close()
				for i := p.left.Add(-1); i >= 0; i = p.left.Add(-1) {
					p.verify(v, tasks[i].Task)
				}
			}
		})
	}
	return p
}

func (p *Precheck) verify(v *index.Verifier, task *protocol.Task) *prechecked {
	result := p.tasks[task]
	if result == nil {
		return nil
	}
	result.once.Do(func() {
		if task.Observed() {
			result.dispatch, result.fingerprint = v.Verify(key.NameOf(task.ID))
		} else {
			result.dispatch, result.fingerprint = p.summary.Verify(v, key.NameOf(task.ID))
		}
	})
	return result
}

// UpToDate returns the task's fingerprint if it is up to date. After a "no", FastCheck may still find it so.
func (p *Precheck) UpToDate(dispatch *protocol.Execute, env []string) (fingerprint string, ok bool) {
	if p.verifier == nil || dispatch.Invalid != "" {
		return "", false
	}
	result := p.verify(p.verifier, dispatch.Task)
	if result == nil || result.dispatch != p.project.Task(dispatch).Request(nil, env).Hash() {
		p.stop()
		return "", false
	}
	return result.fingerprint, true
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
	p.left.Store(0)
	if p.verifier != nil {
		p.verifier.Close()
		p.verifier = nil
	}
}
