package cache

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Precheck is the fast check of a run's tasks, with their files compared ahead of need on the other cores. That holds
// only until something writes to the project. So a run asks UpToDate before each task, and the first "no", which is
// what lets a task or a restore begin, is the answer from then on. Its methods are for one goroutine.
type Precheck struct {
	project *index.Project
	// verifier is the caller's, and is nil after the first "no".
	verifier *index.Verifier
	tasks    map[*protocol.Task]*prechecked
	// left counts the tasks that no helper has taken yet.
	left    atomic.Int64
	helpers sync.WaitGroup
}

type prechecked struct {
	once        sync.Once
	dispatch    key.DispatchHash
	fingerprint string
}

// Precheck starts on a run's tasks. The caller must Close it.
func (c *Cache) Precheck(tasks []protocol.ScheduledTask) *Precheck {
	p := &Precheck{project: c.project, verifier: c.project.Verifier(), tasks: map[*protocol.Task]*prechecked{}}
	for _, scheduled := range tasks {
		// What a confined task may read depends on its dispatch, so it waits for FastCheck.
		if task := scheduled.Task; c.hasFastCheck(task) && task.Sandbox == nil && c.project.Options.Sandbox == nil {
			p.tasks[task] = new(prechecked)
		}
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
	if result != nil {
		result.once.Do(func() { result.dispatch, result.fingerprint = v.Verify(key.NameOf(task.ID)) })
	}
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

// Close stops the helpers and waits for them.
func (p *Precheck) Close() {
	p.stop()
	p.helpers.Wait()
}

func (p *Precheck) stop() {
	p.left.Store(0)
	if p.verifier != nil {
		p.verifier.Close()
		p.verifier = nil
	}
}
