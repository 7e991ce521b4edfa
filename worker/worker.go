// Package worker carries out dispatches: it checks the cache, makes the attempts and saves. Its names are exported only
// for this module.
//
// Invariants:
//   - User code runs only in processes below the worker, never in it.
//   - A start frame precedes every attempt, so a worker that dies before sending one has not begun the task.
//   - A host is reused only if the last task left nothing in it.
//   - Confined code runs below a nested worker in a sandbox, which serves one attempt. The cache stays outside.
package worker

import (
	"context"
	"encoding/json"
	"os"
	"reflect"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/process"
	"github.com/nadle-go/nadle/worker/sandbox"
	"github.com/nadle-go/nadle/worker/supervise"
)

// Role is the first argument that makes the binary a worker. No task can have that name.
const Role = process.Role

// Main serves a coordinator on stdin and stdout, and returns the exit code.
func Main() int {
	if len(os.Args) == 4 && os.Args[2] == keeperRole {
		return keeperMain(os.Args[3])
	}
	w := &worker{nested: len(os.Args) > 2, sandboxes: sandboxes{open: map[*sandbox.Sandbox]bool{}}}
	if w.nested {
		return sandbox.Main(os.Args[2:], func() int { return supervise.Serve(nil, w.handle) })
	}
	defer w.sandboxes.close(nil)
	capabilities := []string{"load", "execute", "notify", "heartbeat", "cancel", "suspend",
		"input", "progress", "checkpoint", "sandbox", "limits"}
	return supervise.Serve(capabilities, w.handle)
}

// worker is what lasts from one job to the next.
type worker struct {
	// nested is true inside a sandbox.
	nested bool
	setup  protocol.Setup
	// env is the environment that tasks start from.
	env       []string
	cache     *cache.Cache
	hosts     hosts
	plugins   plugins
	sandboxes sandboxes
}

func (w *worker) handle(ctx context.Context, job *supervise.Job, frame protocol.Frame) protocol.Result {
	if w.cache == nil || !reflect.DeepEqual(w.setup, job.Setup) {
		w.setup = job.Setup
		w.env = process.Environment(policy.Inherited(job.Setup.Options, os.Environ()), job.Setup.Env)
		w.cache = cache.Open(job.Setup.Root, job.Setup.Options)
	}
	var (
		result protocol.Result
		err    error
	)
	s := &services{Job: job, worker: w, dir: job.Setup.Root}
	load, notify, run := w.hosts.load, w.hosts.notify, execute
	if w.nested {
		run = executeNested
	} else if job.Setup.Options.Sandbox != nil {
		load, notify = loadConfined, notifyConfined
	}
	switch frame.Kind {
	case protocol.KindLoad:
		result.Value, err = decodeFor(ctx, s, frame, load)
	case protocol.KindNotify:
		result.Value, err = decodeFor(ctx, s, frame, notify)
	default:
		result, err = decodeFor(ctx, s, frame, run)
	}
	result.Failure = protocol.AsFailure(err)
	return result
}

func decodeFor[Message, Answer any](ctx context.Context, s *services, frame protocol.Frame,
	handle func(context.Context, *services, *Message) (Answer, error),
) (answer Answer, err error) {
	var message Message
	if err := json.Unmarshal(frame.Payload, &message); err != nil {
		return answer, err
	}
	return handle(ctx, s, &message)
}
