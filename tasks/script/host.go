package script

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// replyTimeout bounds two waits that a healthy host ends at once: for it to become
// idle after a body, and for it to exit after closing its descriptors.
const replyTimeout = 2 * time.Second

// Host is a Node process that evaluates configs and runs their code. One method
// runs at a time, but PID and Kill may be called at any moment.
//
// When its context ends, a method tells the host and goes on waiting until the
// code settles or the process dies. Errors are *protocol.Failure, as thrown.
type Host struct {
	process  tasks.Process
	jobs     *protocol.Writer
	requests *os.File
	tail     tail
	// hello is closed once the runtime is up.
	hello chan struct{}
	// served is closed once requests are no longer answered. If the host had to be
	// killed, misuse then says what it did wrong.
	served chan struct{}
	misuse string
	// idle says whether the host was still clean a moment after its last body.
	idle     chan bool
	settling bool // A body has ended, and idle has not been read yet.
	dirty    bool
	unusable atomic.Bool
	lastID   int
	// registered holds the tasks that Require has found in the host.
	registered map[taskName]bool

	bundleMu sync.Mutex
	bundle   bundle
	// config is the config file that was opened last.
	config string
	// recording is set during a load.
	recording atomic.Pointer[recording]

	// jobMu is held for reading while job's Services are in use.
	jobMu sync.RWMutex
	job   *job
}

// Call is what a task's options function and body are called with.
type Call struct {
	Task       *protocol.Task
	WorkingDir string
	Args       []string
	// Env is the body's whole environment.
	Env     []string
	Columns int
	// Timed says that something other than the task's own timeout bounds the call.
	Timed bool
	// Ask makes Run call the task's onlyIf in place of its body. A falsy answer is an error of the Type FalsyCondition.
	Ask bool
}

func (c Call) request(jobType string) jobRequest {
	return jobRequest{
		Type: jobType, Workspace: c.Task.Workspace, Name: c.Task.Name,
		WorkingDir: c.WorkingDir, Args: c.Args, Env: c.Env, TaskEnv: c.Task.Env, Columns: c.Columns,
		Service: c.Task.Service != nil, Timed: c.Timed || c.Task.Timeout > 0, Ask: c.Ask, Script: scriptOf(c.Task),
	}
}

// scriptOf returns the key of the entry of packageScripts() that holds a task's onlyIf, if one does.
func scriptOf(task *protocol.Task) string {
	if task.OnlyIf == nil {
		return ""
	}
	return task.OnlyIf.Script
}

// Load evaluates all configs in order, and records what they depend on.
func (h *Host) Load(ctx context.Context, s tasks.Services) (*protocol.Loaded, error) {
	if h.bundle.Partial {
		s = silent{s}
	}
	r := &recording{disk: record.NewDisk(h.bundle.Facts), native: map[string]bool{}}
	h.setRecording(r, r.disk)
	value, err := h.do(ctx, s, jobRequest{Type: "load", Fields: taskfield.TypeScript()})
	h.setRecording(nil, nil)
	if err != nil {
		return nil, err
	}
	loaded, err := decodeLoaded(value)
	if err != nil {
		return nil, protocol.Failf(protocol.ConfigurationError, "Cannot read what the configs define: %v", err)
	}
	// Evaluation may have added files that the configs name by computed paths.
	h.bundleMu.Lock()
	defer h.bundleMu.Unlock()
	loaded.Sources = h.bundle.sources()
	if loaded.Record, err = r.finish(&h.bundle, loaded.Record); err != nil {
		return nil, err
	}
	loaded.Bundle, err = json.Marshal(h.bundle)
	return loaded, err
}

func (h *Host) setRecording(r *recording, disk *record.Disk) {
	h.bundleMu.Lock()
	defer h.bundleMu.Unlock()
	h.recording.Store(r)
	h.bundle.Graph.Disk, h.bundle.Facts = disk, nil
}

// Require evaluates the configs that task needs, or with nil all of them, unless the host has done so.
func (h *Host) Require(ctx context.Context, s tasks.Services, task *protocol.Task) error {
	request := jobRequest{Type: "require"}
	if task != nil {
		request.Workspace, request.Name, request.Script = task.Workspace, task.Name, scriptOf(task)
	}
	value, err := h.do(ctx, s, request)
	if err != nil || task == nil {
		return err
	}
	var names []string
	err = json.Unmarshal(value, &names)
	for _, name := range names {
		h.registered[taskName{task.Workspace, name}] = true
	}
	return err
}

type taskName struct{ workspace, name string }

// Has reports whether an earlier Require has evaluated all that a task needs.
func (h *Host) Has(task *protocol.Task) bool {
	return scriptOf(task) == "" && h.registered[taskName{task.Workspace, task.Name}]
}

// Options calls a task's options function and keeps the value for Run. It
// returns a description that differs whenever the value does.
func (h *Host) Options(ctx context.Context, s tasks.Services, call Call) (json.RawMessage, error) {
	return h.do(ctx, s, call.request("options"))
}

// Run makes one attempt at a task.
func (h *Host) Run(ctx context.Context, s tasks.Services, call Call) error {
	_, err := h.do(ctx, s, call.request("run"))
	return err
}

// Notify calls the plugin reporter and then the plugins' hooks. It fails if the
// reporter or a beforeAll does; the other hooks' errors are printed as warnings.
func (h *Host) Notify(ctx context.Context, s tasks.Services, n protocol.Notify) error {
	_, err := h.do(ctx, s, jobRequest{Type: "notify", Notify: &n})
	return err
}

// Env returns the changes that configs and hooks have made to the environment so far, in the form of Loaded.Env.
func (h *Host) Env(ctx context.Context, s tasks.Services) ([]string, error) {
	value, err := h.do(ctx, s, jobRequest{Type: "env"})
	if err != nil {
		return nil, err
	}
	var changes []string
	err = json.Unmarshal(value, &changes)
	return changes, err
}

// Reusable reports whether the host is alive and no body or options function has left anything in it.
func (h *Host) Reusable() bool { return h.usable() && !h.dirty }

func (h *Host) usable() bool {
	if h.settling && !h.unusable.Load() {
		h.settling = false
		select {
		case clean := <-h.idle:
			h.unusable.CompareAndSwap(false, !clean)
		case <-h.served:
		case <-time.After(replyTimeout):
			h.unusable.Store(true)
		}
	}
	select {
	case <-h.served:
		return false
	default:
		return !h.unusable.Load()
	}
}

// PID is the id of the Node process.
func (h *Host) PID() int { return h.process.PID() }

// Kill ends the process, and returns once it has ended.
func (h *Host) Kill() {
	h.unusable.Store(true)
	h.process.Kill()
}

func (h *Host) do(ctx context.Context, s tasks.Services, request jobRequest) (json.RawMessage, error) {
	if !h.usable() {
		h.Kill()
		<-h.served
		return nil, h.exitFailure(request)
	}
	h.lastID++
	request.ID = h.lastID
	j := &job{ctx: ctx, services: s, toHost: h.jobs, result: make(chan reply, 1), calls: map[int]*call{}}
	h.process.Drain()
	h.tail.reset()
	h.setJob(j)
	defer func() {
		h.setJob(nil)
		j.end()
	}()
	if err := h.jobs.Send(kindJob, request); err != nil {
		h.Kill()
	}
	stop := context.AfterFunc(ctx, func() {
		// If this fails the host is gone, which ends the job too.
		_ = h.jobs.Send(kindCancel, reply{ID: request.ID, Failure: protocol.AsFailure(context.Cause(ctx))})
	})
	defer stop()

	var result reply
	select {
	case result = <-j.result:
	case <-h.served:
		select {
		case result = <-j.result:
		default:
			return nil, h.exitFailure(request)
		}
	}
	h.settling, h.dirty = request.Type == "run", result.Dirty
	h.unusable.CompareAndSwap(false, result.Unusable)
	if result.Failure != nil {
		return nil, result.Failure
	}
	return result.Value, nil
}

func (h *Host) setJob(j *job) {
	h.jobMu.Lock()
	defer h.jobMu.Unlock()
	h.job = j
}

// during calls f with the current job, which cannot end meanwhile. It reports whether there is one.
func (h *Host) during(f func(*job)) bool {
	h.jobMu.RLock()
	defer h.jobMu.RUnlock()
	if h.job == nil || h.job.settled.Load() {
		return false
	}
	f(h.job)
	return true
}

func (h *Host) print(channel protocol.Channel, data []byte) {
	h.recording.Load().sideEffect("prints")
	if channel == protocol.ChannelStderr {
		h.tail.add(data)
	}
	h.during(func(j *job) { j.services.Print(channel, data) })
}

// exitFailure explains why the process did not finish a job. It is called after served.
func (h *Host) exitFailure(request jobRequest) *protocol.Failure {
	status := h.process.Status()
	cause := status.String()
	switch {
	case h.misuse != "":
		cause = h.misuse
	case status != (tasks.Status{}) && strings.Contains(h.tail.String(), "JavaScript heap out of memory"):
		cause = "ran out of memory and " + cause
	case status.Signal == syscall.SIGABRT:
		cause = "aborted (SIGABRT)"
	}
	failure := &protocol.Failure{Code: 1, Type: "Error"}
	moment := "before the task finished"
	switch request.Type {
	case "load", "require":
		moment = "while loading " + h.config
	case "env":
		moment = "after a plugin's hook"
	case "notify":
		moment = "in a plugin, during " + string(request.Notify.Hook)
	}
	failure.Message = fmt.Sprintf("The Node process %s %s.", cause, moment)
	if h.misuse == "" && status.Signal == 0 {
		failure.Hint = "Return or throw instead of calling process.exit()."
	}
	return failure
}
