// Package run schedules a plan's tasks on workers, and turns the workers' frames into events.
//
// Invariants:
//   - No user code runs in this process.
//   - Listeners get one event at a time, and a task's output before its outcome.
//   - A service starts after the services that it depends on are ready, and stops before they do.
//   - A task gets at most one outcome for each start, and after a failure nothing new starts,
//     unless the run is to continue; then nothing starts that depends on it.
package run

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/remote"
	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/mask"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker"
	"github.com/nadle-go/nadle/worker/cache"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/process"
)

// Runner owns a run's workers.
type Runner struct {
	// masks holds the secrets that tasks have announced with ::add-mask::.
	masks   mask.Set
	masksMu sync.Mutex

	prompter  protocol.Prompter
	terminals protocol.TerminalOpener
	// prompting holds a token while a question is shown.
	prompting chan struct{}
	secrets   remote.Secrets
	pool      *workers.Pool
	// probePool checks the cache for tasks that a cluster may run.
	probePool *workers.Pool
	executor  Executor
	orphans   *workers.Orphans
	plugins   plugins
	controls  controls
	services  services
	borrowed  []protocol.RunningService

	setup  protocol.Setup
	bundle json.RawMessage
	// env is the environment that tasks start from.
	env   []string
	cache *cache.Cache
	// used is true once a task's code may have run in the pool's hosts.
	used atomic.Bool

	listenerMu sync.Mutex
	listener   protocol.Listener
}

// Process is what the Runners of one process share.
type Process struct {
	Orphans *workers.Orphans
	Secrets remote.Secrets
}

// New returns a Runner that has started nothing yet. Closing hurry kills canceled tasks without a grace period.
func New(shared Process, listener protocol.Listener, prompter protocol.Prompter, hurry <-chan struct{}) *Runner {
	config := workers.Config{Args: []string{worker.Role}, Orphans: shared.Orphans, Hurry: hurry}
	r := &Runner{
		listener: listener, prompter: prompter, prompting: make(chan struct{}, 1), secrets: shared.Secrets,
		pool: workers.New(config), probePool: workers.New(config), orphans: config.Orphans,
		plugins: plugins{pool: workers.New(config), hurry: hurry},
	}
	r.services.all, r.services.changed = map[string]*service{}, make(chan struct{}, 1)
	r.executor = local{runner: r}
	return r
}

// Load evaluates a project's configs under a worker.
func (r *Runner) Load(ctx context.Context, setup protocol.Setup, load protocol.Load) (*protocol.Loaded, error) {
	r.ReplaceUsedWorkers()
	r.pool.Configure(setup, nil)
	value, err := r.runJob(ctx, r.pool, workers.Job{Kind: protocol.KindLoad, Message: load}, "Evaluating the configs")
	if err != nil {
		return nil, err
	}
	var loaded protocol.Loaded
	if err := json.Unmarshal(value, &loaded); err != nil {
		return nil, fmt.Errorf("cannot read the configs' definitions: %w", err)
	}
	return &loaded, nil
}

// runJob runs a job that belongs to no task, and returns its value. An error message starts with what.
func (r *Runner) runJob(ctx context.Context, pool *workers.Pool, job workers.Job, what string) ([]byte, error) {
	output := lines{emit: func(o protocol.Output) { r.toListener(protocol.Event{Type: protocol.EventOutput, Output: o}) }}
	job.Receive = func(_ workers.Worker, frame protocol.Frame) error {
		if frame.Kind != protocol.KindOutput {
			return nil
		}
		return output.receive(frame)
	}
	result, err := pool.Do(ctx, job)
	output.flush()
	switch {
	case err != nil:
		return nil, protocol.Failf(protocol.NadleError, "%s failed: %v", what, err)
	case result.Canceled:
		return nil, context.Cause(ctx)
	case result.Failure != nil:
		return nil, result.Failure
	}
	return result.Value, nil
}

// Configure sets what the tasks run under. Labels maps a workspace's id to its label.
func (r *Runner) Configure(setup protocol.Setup, c *cache.Cache, loaded *protocol.Loaded, labels map[string]string) {
	setup.Env = loaded.Env
	sandboxed := func(task *protocol.Task) bool { return task.Sandbox != nil }
	if setup.Options.Sandbox != nil || slices.ContainsFunc(loaded.Tasks, sandboxed) {
		setup.Configs = slices.Concat(slices.Collect(maps.Values(loaded.Sources))...)
		slices.Sort(setup.Configs)
		setup.Configs = slices.Compact(setup.Configs)
	}
	r.plugins.configure(setup, loaded, labels)
	r.setup, r.bundle = setup, loaded.Bundle
	r.cache = c
	r.changeEnv(loaded.Env)
}

// changeEnv sets the changes to the environment that tasks see. No task may be running.
func (r *Runner) changeEnv(changes []string) {
	r.setup.Env = changes
	r.env = process.Environment(policy.Inherited(r.setup.Options, os.Environ()), changes)
	r.pool.Configure(r.setup, r.bundle)
	r.probePool.Configure(r.setup, r.bundle)
}

// ReplaceUsedWorkers stops the workers of an earlier round, whose hosts hold modules that may have changed since.
// It ends that round's daemons too, or every round would add a server.
func (r *Runner) ReplaceUsedWorkers() {
	if r.used.Swap(false) {
		r.pool.Close()
		r.probePool.Close()
		r.orphans.EndDaemons()
	}
}

// Emit gives an event to the listener and then to the plugins. Only a plugin can
// make it fail.
func (r *Runner) Emit(ctx context.Context, event protocol.Event) error {
	if !r.plugins.wanted.Load() {
		r.toListener(event)
		return nil
	}
	r.plugins.mu.Lock()
	defer r.plugins.mu.Unlock()
	r.toListener(event)
	return r.notify(ctx, event)
}

func (r *Runner) toListener(event protocol.Event) {
	r.listenerMu.Lock()
	defer r.listenerMu.Unlock()
	event.Time = time.Now()
	r.hideSecrets(&event)
	r.listener(event)
}

func (r *Runner) warn(message string) { r.say(protocol.ChannelWarn, message) }

func (r *Runner) say(channel protocol.Channel, message string) {
	output := protocol.Output{Channel: channel, Data: []byte(message + "\n")}
	r.toListener(protocol.Event{Type: protocol.EventOutput, Output: output})
}

// Suspend stops every task's processes, and the clocks of their timeouts.
func (r *Runner) Suspend() { r.broadcast(protocol.KindSuspend) }

// Resume undoes Suspend.
func (r *Runner) Resume() { r.broadcast(protocol.KindResume) }

func (r *Runner) broadcast(kind protocol.Kind) {
	for _, pool := range []*workers.Pool{r.pool, r.probePool, r.plugins.pool} {
		pool.Broadcast(kind)
	}
}

// Close shuts the workers down.
func (r *Runner) Close() {
	r.executor.Close()
	var group sync.WaitGroup
	group.Go(r.plugins.pool.Close)
	group.Go(r.probePool.Close)
	r.pool.Close()
	group.Wait()
}
