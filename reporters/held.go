package reporters

import (
	"fmt"
	"maps"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// holder keeps one task's output back until its outcome.
type holder interface {
	add(output protocol.Output)
	// release prints the output. The outcome is empty if the task got none.
	release(outcome *protocol.Event)
}

func (r *Reporter) hold(task *protocol.Task, output protocol.Output) {
	held, ok := r.held[task.ID]
	if !ok {
		if r.agent {
			held = agentHolder{r, newExcerpt()}
		} else {
			held = &group{reporter: r, task: task}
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
		r.held[id].release(&protocol.Event{})
	}
	clear(r.held)
}

// agentHolder keeps an excerpt for the agent reporter.
type agentHolder struct {
	reporter *Reporter
	*excerpt
}

func (h agentHolder) add(output protocol.Output) {
	h.excerpt.add(h.reporter.target(output.Channel), output.Data)
}

func (h agentHolder) release(outcome *protocol.Event) {
	total, failed := h.end(), outcome.Type == protocol.EventTaskFailed
	if h.isShort(excerptBytes) || !failed && h.isShort(wholeBytes) {
		h.print(h.head)
		return
	}
	pointer := ""
	if outcome.Log != "" {
		pointer = fmt.Sprintf("LOG %s %s %s\n", oneLine(outcome.Task.Label), count(total, "line"), oneLine(outcome.Log))
	}
	// A task that passed shows its first and last lines only if it has no log.
	if failed || pointer == "" {
		gap := func(lines int) string { return "[... " + count(lines, "line") + " omitted ...]\n" }
		head, omitted, tail := h.fit(max(excerptBytes-len(pointer)-len(gap(total)), excerptBytes/2))
		h.print(head)
		if omitted > 0 {
			h.note(gap(omitted))
		}
		h.print(tail)
	}
	h.note(pointer)
}

func (h agentHolder) print(lines []heldLine) {
	for _, line := range lines {
		h.reporter.showToAgent(line.stream, line.text)
	}
}

// note prints a line in place of omitted output, at every log level.
func (h agentHolder) note(line string) {
	h.reporter.write(h.reporter.target(protocol.ChannelLog), "", line)
}

// showToAgent prints one plain line of a task or a config.
func (r *Reporter) showToAgent(stream terminal.Target, line []byte) {
	r.terminal.Write(stream, "", "", r.escapeUntrusted(r.escapeLine(stream, line)))
}

func (r *Reporter) flushTaskless() {
	for i := range r.taskless {
		r.taskless[i].Flush()
	}
}
