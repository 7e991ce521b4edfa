package run

import (
	"context"
	"fmt"
	"time"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/protocol"
)

// UseTerminals sets where tasks get their terminals. Without it they get none.
func (r *Runner) UseTerminals(open protocol.TerminalOpener) { r.terminals = open }

// openTerminal waits for the task's turn at the terminal, if it gets one. The caller must call the result.
func (t *taskRun) openTerminal(ctx context.Context) (release func()) {
	t.terminal, t.dispatch.Terminal = nil, protocol.TerminalSize{}
	if t.terminals != nil && t.task.Body != protocol.BodyNone {
		t.terminal = t.terminals(ctx, t.task)
	}
	if t.terminal == nil {
		return func() {}
	}
	t.dispatch.Terminal = t.terminal.Size()
	return t.terminal.Close
}

// attachTerminal connects the keyboard to an attempt that begins.
func (t *taskRun) attachTerminal(to workers.Worker) {
	switch {
	case t.terminal != nil:
		t.terminal.Attach(func(input protocol.TerminalInput) { to.Send(protocol.KindTerminalInput, input) })
	case t.task.Interactive && t.task.Body != protocol.BodyNone && t.attempts == 1:
		t.warn(fmt.Sprintf("Task %s is interactive, but it got no terminal: standard input and output must both be one.",
			t.task.Label))
	}
}

// detachTerminal reports whether Ctrl-C ended the attempt. It then waits for the signal to cancel the other tasks.
func (t *taskRun) detachTerminal(ctx context.Context) (interrupted bool) {
	if t.terminal == nil || !t.terminal.Detach(ctx) {
		return false
	}
	<-ctx.Done()
	return true
}

// secretWait is how long a terminal's unfinished line waits, if it may end in the first part of a secret.
const secretWait = 500 * time.Millisecond

// showUnfinishedLine emits a prompt, or the echo of a key, without waiting for the end of its line.
func (t *taskRun) showUnfinishedLine() {
	if t.terminal != nil {
		t.output.flushOrWait(t.mayEndInSecret, secretWait)
	}
}
