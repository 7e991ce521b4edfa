package run

import (
	"context"
	"fmt"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
)

// quietWait is how long a task may take to stop before the run says that it waits for it.
const quietWait = 400 * time.Millisecond

// announceWait says what the run waits for, if ctx stops the task and that takes a while. Call the result once the
// task has ended. It reports a kill.
func (t *taskRun) announceWait(ctx context.Context) (ended func(killed bool)) {
	over, said := make(chan struct{}), make(chan struct{})
	unwatch := context.AfterFunc(ctx, func() {
		defer close(said)
		select {
		case <-over:
			return
		case <-time.After(quietWait):
		}
		if grace, stopped := workers.Grace(ctx, t.setup.Options); stopped && milliseconds(grace) > 2*quietWait {
			message := fmt.Sprintf("Waiting up to %v for %s to stop.", milliseconds(grace), t.task.Label)
			if isInterrupt(context.Cause(ctx)) {
				message += " Press Ctrl-C again to kill it."
			}
			t.warn(message)
		}
	})
	return func(killed bool) {
		close(over)
		if unwatch() {
			return
		}
		<-said
		// After a failure, that failure is the news.
		channel := protocol.ChannelInfo
		grace, stopped := workers.Grace(ctx, t.setup.Options)
		if stopped {
			channel = protocol.ChannelWarn
		}
		reason := fmt.Sprintf("since it had not stopped within %v", milliseconds(grace))
		select {
		case <-t.plugins.hurry:
			reason = "because of a second signal"
		default:
		}
		if killed {
			t.say(channel, fmt.Sprintf("Task %s was killed, %s.", t.task.Label, reason))
		}
	}
}

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }
