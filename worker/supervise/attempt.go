package supervise

import (
	"context"
	"fmt"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// TimeoutError is the Type of the Failure of an attempt that ran out of time.
const TimeoutError = "TimeoutError"

const (
	// stuckAfter is how long a Body may take to return once its attempt is over. Then the worker is replaced.
	stuckAfter = time.Second
	// gracePoll is how often a canceled attempt's tree is checked for having ended.
	gracePoll = 5 * time.Millisecond
)

// Attempt is one supervised run of some code.
type Attempt struct {
	// Timeout is in milliseconds; 0 means none.
	Timeout int
	// Limits all apply to the attempt's tree.
	Limits []protocol.Limits
	// Host is the process id of the host that runs the code, if it has started.
	Host int
	// Loading marks code that prepares a host. It does not count as the task's usage, and the processes that it leaves are
	// the host's children instead of daemons.
	Loading bool
	// Body should return soon after its context ends, and must once its processes have.
	Body func(ctx context.Context) error
}

// Run carries out an attempt. If it fails, is canceled or times out, all of its processes are gone when Run returns. A
// cancel or timeout is the error, whatever the body returned.
func (j *Job) Run(ctx context.Context, attempt Attempt) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	limiter, err := newLimiter(attempt)
	if err != nil {
		return err
	}
	tree := j.server.tree
	tree.begin(attempt.Host)
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	j.mu.Lock()
	j.abort = abort
	metered := !attempt.Loading && j.cpuBefore == nil
	j.mu.Unlock()
	if metered {
		before := tree.cpuAtStart()
		j.mu.Lock()
		j.cpuBefore = &before
		j.mu.Unlock()
	}
	stopLimiter := limiter.enforce(tree, abort)

	var failure error
	returned := make(chan struct{})
	go func() {
		defer close(returned)
		failure = attempt.Body(ctx)
	}()
	if attempt.Timeout > 0 {
		go func() {
			if j.server.clock.Sleep(milliseconds(attempt.Timeout), returned) {
				abort(failf(TimeoutError, "Task timed out after %dms.", attempt.Timeout))
			}
		}()
	}
	select {
	case <-returned:
	case <-ctx.Done():
	}

	if ctx.Err() == nil {
		stopLimiter()
	}
	// After a cancel, the limits still apply during the grace period.
	defer stopLimiter()
	err = context.Cause(ctx)
	// Listing the tree costs more than a short task does, so one list serves for the usage and for what is left running.
	used, members := tree.usage()
	if !attempt.Loading {
		j.noteUsage(used)
	}
	var unfinished string
	switch {
	case err != nil:
		j.stop(returned)
	case failure != nil, j.serviceStdin != nil && !attempt.Loading:
		err = failure
		tree.kill(false)
	default:
		unfinished = tree.unfinished(tree.keepSurvivors(members, attempt.Loading))
	}
	// A command's descendants may have written since the command itself ended.
	j.mu.Lock()
	commands := j.commands
	j.commands, j.unfinished = nil, unfinished
	j.mu.Unlock()
	for _, command := range commands {
		command.Drain()
	}
	return err
}

func failf(errorType, format string, args ...any) error {
	return &protocol.Failure{Code: 1, Type: errorType, Message: fmt.Sprintf(format, args...)}
}

func closed(channel <-chan struct{}) bool {
	select {
	case <-channel:
		return true
	default:
		return false
	}
}

// Stuck reports whether an attempt's code still runs inside this worker, which then must not begin another.
func (j *Job) Stuck() bool { return j.stuck.Load() }

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }
