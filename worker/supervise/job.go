package supervise

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/worker/process"
)

// progressInterval is the least time between two progress frames.
const progressInterval = 50 * time.Millisecond

// Job is a worker's side of one load, execute or notify. It is a tasks.Context.
type Job struct {
	Setup protocol.Setup
	// Bundle is the last one that the coordinator sent.
	Bundle json.RawMessage

	server    *server
	pump      *pump
	cancel    context.CancelCauseFunc
	proceed   chan struct{}
	terminals terminals
	// canceled is true once the coordinator has sent a cancel.
	canceled atomic.Bool
	// graceSkipped ends when a cancel asks for no grace period.
	graceSkipped context.Context
	skipGrace    context.CancelFunc
	// grace is the grace period in milliseconds, which a cancel may change. killed says that it was not enough.
	grace  atomic.Int64
	killed atomic.Bool
	// serviceStdin is the write end of a service's stdin, and nil for any other job.
	serviceStdin *os.File
	tap          atomic.Pointer[func(protocol.Channel, []byte)]

	// sending is held while a frame other than output is sent. over keeps any from following the result.
	sending   sync.Mutex
	over      bool
	heartbeat *time.Timer

	mu sync.Mutex
	// abort ends the running attempt.
	abort context.CancelCauseFunc
	// commands are the processes that the running attempt started.
	commands []tasks.Process
	// unfinished is for Unfinished.
	unfinished string
	questions  map[int]chan protocol.InputReply
	asked      int
	progress   *protocol.Progress
	// reporting is true while a goroutine sends progress.
	reporting bool
	usage     protocol.Usage
	// cpuBefore is the tree's CPU time when the first attempt began.
	cpuBefore *time.Duration
	stuck     atomic.Bool
}

func newJob(s *server) (context.Context, *Job) {
	ctx, cancel := context.WithCancelCause(context.Background())
	j := &Job{Setup: s.setup, Bundle: s.bundle, server: s, cancel: cancel, proceed: make(chan struct{}, 1)}
	j.questions = map[int]chan protocol.InputReply{}
	j.graceSkipped, j.skipGrace = context.WithCancel(context.Background())
	limits := j.Setup.Options.Supervision
	j.grace.Store(int64(limits.CancelGrace))
	j.pump = newPump(limits, func(output protocol.Output) { _ = s.out.Print(output) }, j.overflow)
	// The coordinator could not find its place in the ring if recorded output were dropped.
	if limits.OutputPolicy != protocol.OutputDropOldest {
		j.pump.ring = s.ring
	}

	j.sending.Lock()
	defer j.sending.Unlock()
	interval := milliseconds(limits.HeartbeatInterval)
	if j.Setup.Color {
		// A person is looking at the task's memory.
		interval = min(interval, time.Second)
	}
	j.heartbeat = time.AfterFunc(interval, func() {
		// A canceled job sends no heartbeat, so the coordinator kills it if it is stuck.
		if ctx.Err() == nil && j.sendNow(protocol.KindHeartbeat, j.measure()) {
			j.heartbeat.Reset(interval)
		}
	})
	return ctx, j
}

func (j *Job) receive(frame protocol.Frame) error {
	switch frame.Kind {
	case protocol.KindProceed:
		select {
		case j.proceed <- struct{}{}:
		default:
		}
	case protocol.KindTerminalInput:
		var input protocol.TerminalInput
		if err := frame.Decode(&input); err != nil {
			return err
		}
		j.terminals.receive(input)
	case protocol.KindCancel:
		var cancel nestedCancel
		if err := frame.Decode(&cancel); err != nil {
			return err
		}
		if cancel.Grace > 0 {
			j.grace.Store(int64(cancel.Grace))
		}
		j.canceled.Store(true)
		j.cancel(cancel.cause())
		if cancel.Now {
			j.skipGrace()
		}
	default:
		var reply protocol.InputReply
		if err := frame.Decode(&reply); err != nil {
			return err
		}
		j.mu.Lock()
		defer j.mu.Unlock()
		if question := j.questions[reply.ID]; question != nil {
			delete(j.questions, reply.ID)
			question <- reply
		}
	}
	return nil
}

// sendNow sends a frame at once, and reports false if the job is over.
func (j *Job) sendNow(kind protocol.Kind, message any) bool {
	j.sending.Lock()
	defer j.sending.Unlock()
	if !j.over {
		j.server.send(kind, message)
	}
	return !j.over
}

// Send sends a frame after the output so far.
func (j *Job) Send(kind protocol.Kind, message any) {
	j.Flush()
	j.sendNow(kind, message)
}

// AwaitProceed waits for the proceed frame that lets the body run.
func (j *Job) AwaitProceed(ctx context.Context) error {
	select {
	case <-j.proceed:
	case <-ctx.Done():
	}
	return ctx.Err()
}

// Print implements tasks.Context.
func (j *Job) Print(channel protocol.Channel, data []byte) {
	j.pump.print(channel, data)
	if see := j.tap.Load(); see != nil {
		(*see)(channel, data)
	}
}

// Record also hands all later output to record, or stops that if it is nil.
func (j *Job) Record(record func(protocol.Channel, []byte)) { j.pump.setRecord(record) }

// Flush returns once the output so far has left the worker, or cannot.
func (j *Job) Flush() { _ = j.Drain() }

// Drain is Flush with an error if the output did not leave in time.
func (j *Job) Drain() error {
	limit := j.Setup.Options.DrainTimeout
	if j.pump.flush(milliseconds(limit)) {
		return nil
	}
	// The blocked pump could still send output after the result.
	j.stuck.Store(true)
	return failf("OutputDrainTimeout", "Its last output was not delivered within %dms.", limit)
}

func (j *Job) overflow() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.abort != nil {
		j.abort(failf("OutputBackpressureExceeded",
			`It printed faster than its output was read, and the output policy is "error".`))
	}
}

// Progress implements tasks.Context. The first and the latest value are always
// sent; those in between may not be.
func (j *Job) Progress(progress protocol.Progress) {
	j.mu.Lock()
	first := !j.reporting
	j.reporting = true
	if !first {
		j.progress = &progress
	}
	j.mu.Unlock()
	if first {
		j.sendNow(protocol.KindProgress, progress)
		time.AfterFunc(progressInterval, j.reportProgress)
	}
}

func (j *Job) reportProgress() {
	j.mu.Lock()
	progress := j.progress
	j.progress, j.reporting = nil, progress != nil
	j.mu.Unlock()
	if progress != nil && j.sendNow(protocol.KindProgress, progress) {
		time.AfterFunc(progressInterval, j.reportProgress)
	}
}

// Start implements tasks.Context.
func (j *Job) Start(command tasks.Command) (tasks.Process, error) {
	started, err := j.terminals.start(j.server.tree, command, func(peak int64) {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.usage.Memory = max(j.usage.Memory, peak)
	})
	if err == nil && !command.Resident {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.commands = append(j.commands, started)
	}
	return started, err
}

// Oversized reports whether a host is too large to be reused.
func (j *Job) Oversized(pid int) bool {
	return process.Memory(pid) > int64(j.Setup.Options.MaxHostMemory)<<20
}

// Retire kills a host that is not to be reused.
func (j *Job) Retire(pid int) { j.server.tree.retire(pid) }

// Prompt asks the user a question through the coordinator.
func (j *Job) Prompt(ctx context.Context, question string) (string, error) {
	request := func(id int) any { return protocol.InputRequest{ID: id, Question: question} }
	return j.Ask(ctx, protocol.KindInputRequest, request)
}

// Fetch asks the coordinator for a key's artifact, and returns its path or "".
func (j *Job) Fetch(ctx context.Context, key string) (string, error) {
	return j.Ask(ctx, protocol.KindFetch, func(id int) any { return protocol.Fetch{ID: id, Key: key} })
}

// Ask sends a frame that an InputReply answers, and returns the answer.
func (j *Job) Ask(ctx context.Context, kind protocol.Kind, message func(id int) any) (string, error) {
	answer := make(chan protocol.InputReply, 1)
	j.mu.Lock()
	j.asked++
	id := j.asked
	j.questions[id] = answer
	j.mu.Unlock()

	j.Send(kind, message(id))
	select {
	case reply := <-answer:
		if reply.Error != "" {
			return "", errors.New(reply.Error)
		}
		return reply.Answer, nil
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
}

// measure returns what the tree uses now, and adds it to the job's totals.
func (j *Job) measure() protocol.Usage {
	now, _ := j.server.tree.usage()
	return j.noteUsage(now)
}

// noteUsage is measure for a usage of the tree that the caller has just read.
func (j *Job) noteUsage(now protocol.Usage) protocol.Usage {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.cpuBefore == nil {
		return protocol.Usage{}
	}
	j.usage.Memory = max(j.usage.Memory, now.Memory)
	j.usage.CPU = max(j.usage.CPU, now.CPU-*j.cpuBefore)
	return protocol.Usage{Memory: now.Memory, CPU: j.usage.CPU}
}

// finish completes the handler's result, once nothing else of the job can be sent.
func (j *Job) finish(ctx context.Context, result protocol.Result) protocol.Result {
	if err := j.Drain(); err != nil && result.Failure == nil {
		result.Failure = protocol.AsFailure(err)
	}
	result.Dropped = j.pump.close()
	// Output that was queued during the drain may not have been sent yet.
	j.Flush()
	j.server.ring.Restart()
	j.reportProgress()

	j.sending.Lock()
	j.over = true
	j.heartbeat.Stop()
	j.sending.Unlock()

	if result.Failure != nil && ctx.Err() != nil {
		result.Failure, result.Canceled = nil, true
	}
	j.cancel(nil)
	j.skipGrace()
	result.Daemons = j.server.tree.listDaemons()
	j.mu.Lock()
	defer j.mu.Unlock()
	result.Usage, result.Retire, result.Killed = j.usage, j.Stuck(), j.killed.Load()
	return result
}
