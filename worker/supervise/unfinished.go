package supervise

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// A script such as `slow & fast` ends while a part of its work goes on. That part still holds the task's output
// pipes, which a real daemon lets go of.

// letGoWithin is how long a new daemon may take to redirect its output, which a shell does only after the fork.
const letGoWithin = 250 * time.Millisecond

// Unfinished names the processes that the last attempt left running with its output still open, or returns "".
func (j *Job) Unfinished() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.unfinished
}

// notePipes keeps the pipes of a new child, until nothing can write to them.
func (t *tree) notePipes(pipes []*process.Pipe) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.pipes = append(slices.DeleteFunc(t.pipes, isLetGo), pipes...)
}

func isLetGo(pipe *process.Pipe) bool { return !pipe.Held() }

// unfinished takes the new daemons of an attempt. The hosts are gone by then, so only those can hold a pipe.
func (t *tree) unfinished(daemons []protocol.ProcessID) string {
	if len(daemons) == 0 {
		return ""
	}
	t.mu.Lock()
	pipes := t.pipes
	t.pipes = nil
	t.mu.Unlock()
	for waited := time.Duration(0); ; waited += gracePoll {
		if pipes = slices.DeleteFunc(pipes, isLetGo); len(pipes) == 0 {
			return ""
		}
		if waited >= letGoWithin {
			break
		}
		time.Sleep(gracePoll)
	}
	// They are listed again, since a shell's child takes the name of its command only with the exec.
	_, running := process.Outside(daemons)
	var names []string
	for _, id := range living(running) {
		names = append(names, fmt.Sprintf("%s (pid %d)", process.Name(id.PID), id.PID))
	}
	const most = 4
	switch {
	case len(names) == 0:
		return "a process"
	case len(names) > most:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
