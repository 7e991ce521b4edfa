package mcpserver

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/nadle-go/nadle/protocol"
)

// progress tells a client how its call is going, if it has asked for that, until the call is over.
type progress struct {
	ctx  context.Context
	call *mcp.CallToolRequest
	// last is the value that was last sent, and lastTick when a task's own progress or heartbeat was.
	last     float64
	lastTick time.Time
}

// report takes an event, the number of tasks that had ended before it, and the number of all.
func (p *progress) report(e *event, ended, total int) {
	token := p.call.Params.GetProgressToken()
	if token == nil || p.ctx.Err() != nil {
		return
	}
	message := strings.TrimPrefix(string(e.Type), "task-")
	switch e.Type {
	case protocol.EventTaskFinish, protocol.EventTaskFailed, protocol.EventTaskCanceled, protocol.EventTaskUpToDate,
		protocol.EventTaskFromCache, protocol.EventTaskSkipped:
		p.last = float64(ended + 1)
	case protocol.EventProgress, protocol.EventHeartbeat:
		// Heartbeats keep a client from timing out during one long task.
		if time.Since(p.lastTick) < 100*time.Millisecond {
			return
		}
		p.lastTick, message = time.Now(), "running"
		if e.Progress.Text != "" {
			message = fmt.Sprintf("%.200s", e.Progress.Text)
		}
		fallthrough
	case protocol.EventTaskStart, protocol.EventTaskReady:
		// Each value must exceed the last. These steps go 1/2, 2/3, 3/4 of the way to the next task's end.
		p.last = float64(ended) + 1/(2-(p.last-float64(ended)))
	default:
		return
	}
	// It fails only if the client has left, which ends the call too.
	_ = p.call.Session.NotifyProgress(p.ctx, &mcp.ProgressNotificationParams{
		ProgressToken: token, Progress: p.last, Total: float64(total), Message: e.Label + ": " + message,
	})
}
