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
	// release prints the output. The outcome is empty if the task got none.
	release(outcome *protocol.Event)
}

func keptServices(scheduled []protocol.ScheduledTask) map[string]bool {
	ids := map[string]bool{}
	for _, one := range scheduled {
		if one.Kept {
			ids[one.Task.ID] = true
		}
	}
	return ids
}

// hold keeps output for its task's outcome, unless the task is a service that runs until the run is stopped.
func (r *Reporter) hold(task *protocol.Task, output protocol.Output) {
	if r.live[task.ID] && !r.agent {
		r.show(task, output)
		return
	}
	held, ok := r.held[task.ID]
	if !ok {
		if r.agent {
			held = r.newAgentHolder(task)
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
	// live, if set, prints each stream's lines as they come. The excerpt is then only for a failure.
	live *[2]plain.Filter
}

func (r *Reporter) newAgentHolder(task *protocol.Task) agentHolder {
	h := agentHolder{reporter: r, excerpt: newExcerpt()}
	if !r.live[task.ID] || r.settings.Brief {
		return h
	}
	h.live = new([2]plain.Filter)
	label := []byte(oneLine(task.Label) + ": ")
	for _, stream := range []terminal.Target{terminal.Stdout, terminal.Stderr} {
		h.live[stream].Line = func(line []byte, _ bool) { r.showToAgent(stream, slices.Concat(label, line)) }
	}
	return h
}

func (h agentHolder) add(output protocol.Output) {
	stream := h.reporter.target(output.Channel)
	h.excerpt.add(stream, output.Data)
	if h.live != nil {
		h.live[stream].Add(output.Data)
	}
}

// release is for a task that did not fail. Its first and last lines are shown only if it has no log.
func (h agentHolder) release(outcome *protocol.Event) {
	r := h.reporter
	switch total := h.end(); {
	case r.settings.Brief:
	case h.live != nil:
		for i := range h.live {
			h.live[i].Flush()
		}
	case h.isShort(wholeBytes):
		r.emit(r.taskLines(h.head))
	case outcome.Log != "":
		r.emit([]agentLine{r.ownLine(logPointer(outcome, total))})
	default:
		r.emit(r.bothEnds(h.excerpt, outcome, excerptBytes))
	}
}

// bothEnds returns the first and the last lines of a task's output, within limit.
func (r *Reporter) bothEnds(e *excerpt, outcome *protocol.Event, limit int) []agentLine {
	if e.isShort(limit) {
		return r.taskLines(e.head)
	}
	total := e.end()
	pointer := logPointer(outcome, total)
	head, omitted, tail := e.fit(max(limit-len(pointer)-len(gapMark(total)), limit/2))
	lines := r.taskLines(head)
	if omitted > 0 {
		lines = append(lines, r.ownLine(gapMark(omitted)))
	}
	return append(append(lines, r.taskLines(tail)...), r.ownLine(pointer))
}

func gapMark(lines int) string { return "[... " + count(lines, "line") + " omitted ...]\n" }

// logPointer returns "" if there is no log.
func logPointer(outcome *protocol.Event, lines int) string {
	if outcome.Log == "" {
		return ""
	}
	return fmt.Sprintf("LOG %s %s %s\n", oneLine(outcome.Task.Label), count(lines, "line"), oneLine(outcome.Log))
}

func (r *Reporter) taskLines(held []heldLine) (lines []agentLine) {
	for _, line := range held {
		lines = append(lines, r.taskLine(line.stream, line.text))
	}
	return lines
}

// showToAgent prints one plain line of a task or a config.
func (r *Reporter) showToAgent(stream terminal.Target, line []byte) {
	r.emit([]agentLine{r.taskLine(stream, line)})
}

func (r *Reporter) flushTaskless() {
	for i := range r.taskless {
		r.taskless[i].Flush()
	}
}
