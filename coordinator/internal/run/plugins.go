package run

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker"
)

// hookGrace is how long a hook may still take once the run was interrupted.
const hookGrace = 3 * time.Second

// plugins is the extra worker in which hooks and a plugin reporter share their variables.
type plugins struct {
	pool  *workers.Pool
	hurry <-chan struct{}
	// wanted is true if the configs have hooks or the chosen reporter is a plugin's.
	wanted atomic.Bool
	bundle json.RawMessage

	// mu is held while one event goes to the listener and to the plugins.
	mu         sync.Mutex
	initialize protocol.Notify
	// initialized is false until the present host has had the initialize message.
	initialized bool
	// disabled is true once a hook had to be canceled, or the host was lost.
	disabled bool
}

func (p *plugins) configure(setup protocol.Setup, loaded *protocol.Loaded, labels map[string]string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.initialize = protocol.Notify{Hook: protocol.HookInitialize, Labels: labels, Columns: setup.Columns}
	if slices.Contains(loaded.Reporters, setup.Options.Reporter) {
		p.initialize.Reporter = setup.Options.Reporter
	}
	p.wanted.Store(loaded.Hooks || p.initialize.Reporter != "")
	if !bytes.Equal(p.bundle, loaded.Bundle) {
		p.pool.Close()
		p.bundle, p.initialized = loaded.Bundle, false
	}
	p.pool.Configure(setup, loaded.Bundle)
}

func hookFor(event protocol.EventType) (protocol.Hook, bool) {
	hook, ok := map[protocol.EventType]protocol.Hook{
		protocol.EventRunStart:       protocol.HookExecutionStart,
		protocol.EventTasksScheduled: protocol.HookTasksScheduled,
		protocol.EventTaskStart:      protocol.HookTaskStart,
		protocol.EventTaskFinish:     protocol.HookTaskFinish,
		protocol.EventTaskFailed:     protocol.HookTaskFailed,
		protocol.EventTaskCanceled:   protocol.HookTaskCanceled,
		protocol.EventTaskUpToDate:   protocol.HookTaskUpToDate,
		protocol.EventTaskFromCache:  protocol.HookTaskFromCache,
		protocol.EventTaskSkipped:    protocol.HookTaskSkipped,
		protocol.EventRunFinish:      protocol.HookExecutionFinish,
		protocol.EventRunFailed:      protocol.HookExecutionFailed,
	}[event]
	return hook, ok
}

// notify calls the plugins for event. A failure before the first task is the
// run's failure; a later one is a warning, since it must not change an outcome.
func (r *Runner) notify(ctx context.Context, event protocol.Event) error {
	p := &r.plugins
	hook, ok := hookFor(event.Type)
	if !ok || p.disabled {
		return nil
	}
	message := protocol.Notify{Hook: hook, Worker: max(event.Worker, 1), Failure: event.Failure}
	if event.Task != nil {
		message.Tasks = []string{event.Task.ID}
	}
	for _, scheduled := range event.Scheduled {
		message.Tasks = append(message.Tasks, scheduled.Task.ID)
	}

	hookCtx, stop := p.withGrace(ctx)
	defer stop()
	call := func(message protocol.Notify) error {
		job := workers.Job{Kind: protocol.KindNotify, Message: message, Script: true}
		value, err := r.runJob(hookCtx, p.pool, job, "A plugin")
		// What beforeAll put in the environment is for the tasks too.
		var changes []string
		if message.Hook == protocol.HookExecutionStart && json.Unmarshal(value, &changes) == nil {
			r.changeEnv(changes)
		}
		return err
	}
	var err error
	if !p.initialized {
		err = call(p.initialize)
		p.initialized = err == nil
	}
	if err == nil {
		err = call(message)
	}
	switch {
	case err == nil:
		return nil
	case hookCtx.Err() != nil:
		p.disabled = true
		return context.Cause(ctx)
	case event.Type == protocol.EventRunStart:
		p.disabled = !p.initialized
		return err
	}
	if failure := protocol.AsFailure(err); failure.Type == worker.HostLost {
		p.disabled = true
		r.warn("Plugins are off for the rest of the run: " + failure.Message)
	} else {
		r.warn("A plugin failed in " + string(hook) + ": " + failure.Message)
	}
	return nil
}

// withGrace returns a context that ends a little after ctx does, so that the hooks
// of an interrupted run still get to clean up, but cannot keep it alive.
func (p *plugins) withGrace(ctx context.Context) (context.Context, func()) {
	hookCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	unwatch := context.AfterFunc(ctx, func() {
		defer cancel()
		select {
		case <-time.After(hookGrace):
		case <-p.hurry:
		case <-hookCtx.Done():
		}
	})
	return hookCtx, func() {
		unwatch()
		cancel()
	}
}
