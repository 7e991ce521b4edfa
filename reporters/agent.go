package reporters

import (
	"fmt"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// agent is the reporter for programs: one plain line for each outcome, and one for the run.
type agent struct{ settings Settings }

func (agent) opening(run *protocol.Run) (lines string) {
	for _, correction := range run.Corrections {
		if correction.Misspelled {
			lines += "CORRECTED " + oneLine(correction.Input) + " to " + oneLine(correction.ID) + "\n"
		}
	}
	return lines
}

func (a agent) status(event *protocol.Event) string {
	label := oneLine(event.Task.Label)
	switch event.Type {
	case protocol.EventTaskReady:
		return "READY " + label + "\n"
	case protocol.EventTaskFinish:
		return "DONE " + label + " " + duration(event.Duration) + "\n" + flakyLine(event)
	case protocol.EventTaskUpToDate:
		return "UP-TO-DATE " + label + "\n"
	case protocol.EventTaskFromCache:
		return "FROM-CACHE " + label + "\n"
	case protocol.EventTaskSkipped:
		return "SKIPPED " + label + "\n"
	case protocol.EventTaskFailed:
		repro := a.settings.rerun(event.Task, event.Args)
		return fmt.Sprintf("FAILED %s %s\nREPRO %s\n", label, duration(event.Duration), repro)
	case protocol.EventTaskCanceled:
		return "CANCELED " + label + "\n"
	default:
		return ""
	}
}

// flakyLine marks a task that passed only on a retry. It is empty for any other.
func flakyLine(event *protocol.Event) string {
	if !isFlaky(event) {
		return ""
	}
	return fmt.Sprintf("FLAKY %s %d attempts\n", oneLine(event.Task.Label), event.Attempts)
}

func (agent) closing(event *protocol.Event, c counts, failed []protocol.Event) string {
	word, totals := "SUCCESS", fmt.Sprintf("done %d", c.done)
	add := func(name string, n int) {
		if n > 0 {
			totals += fmt.Sprintf(" %s %d", name, n)
		}
	}
	add("up-to-date", c.upToDate)
	add("cached", c.cached)
	add("only-if", c.skipped)
	add("unneeded", c.unneeded)
	add("failed", c.failed)
	if event.Type == protocol.EventRunFailed {
		word = "FAILED"
		add("skipped", c.pending)
	}
	list := ""
	for _, outcome := range failed {
		list += " " + oneLine(outcome.Task.Label)
	}
	if list != "" {
		list = "FAILURES" + list + "\n"
	}
	return list + word + " in " + duration(event.Duration) + " (" + totals + ")\n"
}

func (agent) summary(p *profile) string {
	var b strings.Builder
	labels, total := p.criticalPath()
	fmt.Fprintf(&b, "CRITICAL %s %s\n", strings.Join(labels, " "), duration(total))
	for _, run := range p.slowest() {
		fmt.Fprintf(&b, "HOTSPOT %s %s %s\n", run.label, duration(run.duration), run.advice())
	}
	for _, run := range p.measured() {
		fmt.Fprintf(&b, "USAGE %s memory %s cpu %s\n", run.label, memory(run.usage.Memory), duration(run.usage.CPU))
	}
	return b.String()
}
