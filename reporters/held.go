package reporters

import (
	"fmt"
	"maps"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/plain"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// holder keeps one task's output back until its outcome.
type holder interface {
	add(output protocol.Output)
	// release prints the output. The outcome has no Type if the task got none.
	release(outcome *protocol.Event)
}

// heldTask is a task that has printed, and has not ended.
type heldTask struct {
	task *protocol.Task
	holder
}

func (r *Reporter) hold(task *protocol.Task, output protocol.Output) {
	held, ok := r.held[task.ID]
	if !ok {
		if r.agent {
			held = heldTask{task, agentHolder{r, newExcerpt()}}
		} else {
			held = heldTask{task, &group{reporter: r, task: task}}
		}
		r.held[task.ID] = held
	}
	held.add(output)
	if r.target(output.Channel) == terminal.Stdout {
		r.terminal.Probe()
	}
}

func (r *Reporter) release(outcome *protocol.Event) {
	if held, ok := r.held[outcome.Task.ID]; ok {
		delete(r.held, outcome.Task.ID)
		held.release(outcome)
	}
}

// releaseAll prints the output of tasks that were canceled before they started.
func (r *Reporter) releaseAll() {
	for _, id := range slices.Sorted(maps.Keys(r.held)) {
		r.release(&protocol.Event{Task: r.held[id].task})
	}
}

// agentHolder is the agent reporter's holder.
type agentHolder struct {
	reporter *Reporter
	*excerpt
}

func (d agentHolder) add(output protocol.Output) {
	d.excerpt.add(d.reporter.target(output.Channel), output.Data)
}

func (d agentHolder) release(outcome *protocol.Event) {
	total, failed := d.end(), outcome.Type == protocol.EventTaskFailed
	if d.isShort(excerptBytes) || !failed && d.isShort(wholeBytes) {
		d.print(d.head)
		return
	}
	pointer := ""
	if outcome.Log != "" {
		pointer = fmt.Sprintf("LOG %s %s %s\n", oneLine(outcome.Task.Label), count(total, "line"), oneLine(outcome.Log))
	}
	// Without a log to point to, the two ends are better than nothing.
	if failed || pointer == "" {
		gap := func(lines int) string { return "[... " + count(lines, "line") + " omitted ...]\n" }
		head, omitted, tail := d.fit(max(excerptBytes-len(pointer)-len(gap(total)), excerptBytes/2))
		if d.print(head); omitted > 0 {
			d.note(gap(omitted))
		}
		d.print(tail)
	}
	d.note(pointer)
}

func (d agentHolder) print(lines []heldLine) {
	for _, line := range lines {
		d.reporter.showToAgent(line.stream, line.text)
	}
}

// note stands in for output that the log level shows, and so is shown at every level.
func (d agentHolder) note(line string) {
	d.reporter.write(d.reporter.target(protocol.ChannelLog), "", line)
}

// showToAgent shows an agent one plain line that is not ours.
func (r *Reporter) showToAgent(stream terminal.Target, line []byte) {
	r.terminal.Write(stream, "", "", r.escapeUntrusted(appendEscaped(nil, line, r.terminal.Reaches(stream, terminal.Stderr))))
}

// newTaskless returns the filters for output that an agent gets at once.
func (r *Reporter) newTaskless() (filters [2]plain.Filter) {
	for _, stream := range []terminal.Target{terminal.Stdout, terminal.Stderr} {
		filters[stream] = plain.Filter{Wrap: true, Line: func(line []byte, _ bool) { r.showToAgent(stream, line) }}
	}
	return filters
}

func (r *Reporter) flushTaskless() {
	for i := range r.taskless {
		r.taskless[i].Flush()
	}
}
