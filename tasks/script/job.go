package script

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

var errAbandoned = errors.New("the call was abandoned")

// job is the Go side of one job: it serves the requests that need Services.
type job struct {
	ctx      context.Context
	services tasks.Services
	toHost   *protocol.Writer
	result   chan reply
	settled  atomic.Bool

	running sync.WaitGroup
	mu      sync.Mutex
	calls   map[int]*call
}

// callRequest starts a call: a prompt, or a run of a task type written in Go.
type callRequest struct {
	ID       int    `json:"id"`
	Question string `json:"question"`

	tasks.Invocation
	// Capture sends the output back to the host, for a logger of the user's own.
	Capture bool `json:"capture"`
}

func (j *job) answer(frame protocol.Frame) (reply, error) {
	switch frame.Kind {
	case kindPrint:
		output, err := frame.Output()
		if len(output.Data) > 0 {
			j.services.Print(output.Channel, output.Data)
		}
		return reply{}, err
	case kindFlush:
		j.services.Flush()
		return reply{}, nil
	case kindProgress:
		var progress protocol.Progress
		err := frame.Decode(&progress)
		j.services.Progress(progress)
		return reply{}, err
	case kindSaveCheckpoint:
		return newReply(nil, j.services.SaveCheckpoint(frame.Payload)), nil
	case kindLoadCheckpoint:
		return newReply(j.services.LoadCheckpoint()), nil
	case kindInvoke, kindPrompt, kindAbort:
		var request callRequest
		if err := frame.Decode(&request); err != nil {
			return newReply(nil, err), nil
		}
		if frame.Kind == kindAbort {
			j.abandon(func(id int) bool { return id == request.ID })
		} else {
			j.start(frame.Kind, request)
		}
		return reply{}, nil
	case kindResult:
		var result reply
		if err := frame.Decode(&result); err != nil {
			return reply{}, err
		}
		j.settled.Store(true)
		j.result <- result
		return reply{}, nil
	}
	return reply{}, errGarbage
}

func (j *job) start(kind protocol.Kind, request callRequest) {
	ctx, cancel := context.WithCancelCause(j.ctx)
	c := &call{Context: j.services, job: j, request: request, cancel: cancel}
	j.mu.Lock()
	j.calls[request.ID] = c
	j.mu.Unlock()
	j.running.Go(func() {
		defer cancel(nil)
		var result reply
		if kind == kindPrompt {
			result = newReply(j.services.Prompt(ctx, request.Question))
		} else {
			result = newReply(nil, j.services.Invoke(ctx, c, request.Invocation))
		}
		j.mu.Lock()
		delete(j.calls, request.ID)
		j.mu.Unlock()
		result.ID = request.ID
		j.tell(kindCallResult, result)
	})
}

// tell sends the host a message about a call, unless nobody waits for it any more.
func (j *job) tell(kind protocol.Kind, message any) {
	if !j.settled.Load() {
		// If this fails the host is gone, which ends the job.
		_ = j.toHost.Send(kind, message)
	}
}

func (j *job) abandon(chosen func(id int) bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for id, c := range j.calls {
		if chosen(id) {
			j.running.Go(c.abandon)
		}
	}
}

// end stops the calls that are still running, and waits for them.
func (j *job) end() {
	j.settled.Store(true)
	j.abandon(func(int) bool { return true })
	j.running.Wait()
}

// call is the Context of one call. It tracks the call's processes, since the
// worker kills them only when a whole attempt fails.
type call struct {
	tasks.Context
	job     *job
	request callRequest
	cancel  context.CancelCauseFunc

	mu        sync.Mutex
	processes []tasks.Process
	abandoned bool
}

func (c *call) Print(channel protocol.Channel, data []byte) {
	if !c.request.Capture {
		c.Context.Print(channel, data)
		return
	}
	c.job.tell(kindCallOutput, map[string]any{"id": c.request.ID, "channel": channel, "data": data})
}

func (c *call) Start(command tasks.Command) (tasks.Process, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.abandoned {
		return nil, errAbandoned
	}
	process, err := c.Context.Start(command)
	if err == nil && !command.Resident {
		c.processes = append(c.processes, process)
	}
	return process, err
}

func (c *call) abandon() {
	c.cancel(errAbandoned)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abandoned = true
	for _, process := range c.processes {
		process.Kill()
	}
}
