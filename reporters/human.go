package reporters

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/charmbracelet/lipgloss"
	"github.com/charmbracelet/lipgloss/table"

	"github.com/nadle-go/nadle/protocol"
)

// summaryRows is the length of the default reporter's lists of slow tasks.
const summaryRows = 5

// human is the default reporter.
type human struct {
	*palette
	settings Settings
}

func (h human) opening(run *protocol.Run) string {
	var b strings.Builder
	b.WriteString(h.banner.paint("▶ Welcome to Nadle v"+h.settings.Version+"!") + "\n")
	path, err := os.Executable()
	if err != nil {
		path = os.Args[0]
	}
	b.WriteString(h.dim.paint("Using Nadle from "+oneLine(path)) + "\n")
	if files := run.ConfigFiles; len(files) > 0 {
		line := "Loaded configuration from " + oneLine(files[0])
		if len(files) > 1 {
			line += fmt.Sprintf(" and %d other(s) files", len(files)-1)
		}
		b.WriteString(h.dim.paint(line) + "\n")
	}
	b.WriteString("\n")

	if len(run.Corrections) > 0 {
		width := 0
		for _, correction := range run.Corrections {
			width = max(width, lipgloss.Width(oneLine(correction.Input)))
		}
		b.WriteString("Resolved tasks:\n")
		for _, correction := range run.Corrections {
			fmt.Fprintf(&b, "    %s  → %s\n", pad(h.yellow.paint(oneLine(correction.Input)), width), h.label(correction.ID))
		}
		b.WriteString("\n")
	}
	return b.String()
}

func (h human) status(event *protocol.Event) string {
	task := " Task " + h.label(event.Task.Label) + " "
	empty := event.Task.Body == protocol.BodyNone
	switch event.Type {
	case protocol.EventTaskStart:
		if empty {
			return ""
		}
		return h.yellow.paint(">") + task + h.yellow.paint("STARTED") + "\n\n"
	case protocol.EventTaskReady:
		details := duration(event.Duration)
		for _, port := range event.Ports {
			details += fmt.Sprintf(", %s %d", cmp.Or(oneLine(port.Name), "port"), port.Number)
		}
		return "\n" + h.green.paint("●") + task + h.green.paint("READY") + " " + h.dim.paint(details) + "\n"
	case protocol.EventTaskFinish:
		line := h.green.paint("✓") + task + h.green.paint("DONE") + " " + h.dim.paint(duration(event.Duration)) + "\n"
		if isFlaky(event) {
			line += h.yellow.paint(fmt.Sprintf("  flaky: it passed only on attempt %d", event.Attempts)) + "\n"
		}
		if empty {
			return line
		}
		return "\n" + line
	case protocol.EventTaskUpToDate:
		return "\n" + h.green.paint("-") + task + h.green.paint("UP-TO-DATE") + "\n"
	case protocol.EventTaskFromCache:
		return "\n" + h.green.paint("↩") + task + h.green.paint("FROM-CACHE") + "\n"
	case protocol.EventTaskSkipped:
		line := "\n" + h.yellow.paint("-") + task + h.yellow.paint("SKIPPED")
		if event.Unneeded {
			line += " " + h.dim.paint("no task that needs it had to run")
		}
		return line + "\n"
	case protocol.EventTaskFailed:
		return "\n" + h.red.paint("×") + task + h.red.paint("FAILED") + " " + h.dim.paint(duration(event.Duration)) + "\n" +
			h.dim.paint("  ↩ to re-run just this task: "+h.settings.rerun(event.Task, event.Args)) + "\n"
	default:
		return "\n" + h.yellow.paint("×") + task + h.yellow.paint("CANCELED") + "\n"
	}
}

// rerun returns the shell command that runs one task.
func (s Settings) rerun(task *protocol.Task, args []string) string {
	name := task.Label
	// A bare name may stand for a script in every workspace, or for the task of the current one.
	if task.Workspace == protocol.RootWorkspace && s.Qualify != nil && s.Qualify(task) {
		name = task.ID
	}
	words := append(append([]string{"nadle", name}, task.Assigned...), s.Confinement...)
	if len(args) > 0 {
		words = append(append(words, "--"), args...)
	}
	for i, word := range words {
		words[i] = shellWord(word)
	}
	return strings.Join(words, " ")
}

func (h human) closing(event *protocol.Event, c counts, failed []protocol.Event) string {
	totals := count(c.done, "task") + " executed"
	add := func(n int, noun, what string) {
		if n > 0 {
			totals += ", " + count(n, noun) + " " + what
		}
	}
	add(c.skipped, "task", "skipped by onlyIf")
	elapsed := h.bold.paint(duration(event.Duration))
	if event.Type == protocol.EventRunFinish {
		add(c.upToDate, "task", "up-to-date")
		add(c.cached, "task", "restored from cache")
		add(c.unneeded, "service", "not needed")
		return "\n" + h.success.paint("RUN SUCCESSFUL") + " in " + elapsed + "\n" + h.dim.paint(totals) + "\n"
	}
	if event.Failure.Type == protocol.InterruptedError && c.failed == 0 {
		add(c.pending, "downstream task", "skipped")
		return "\n" + h.yellow.paint("RUN INTERRUPTED") + " after " + elapsed + " " + h.dim.paint("("+totals+")") + "\n"
	}
	totals += ", " + count(c.failed, "task") + " failed"
	add(c.pending, "downstream task", "skipped")
	lines := "\n" + h.failure.paint("RUN FAILED") + " in " + elapsed + " " + h.dim.paint("("+totals+")") + "\n"
	for _, outcome := range failed {
		rerun := h.dim.paint(h.settings.rerun(outcome.Task, outcome.Args))
		lines += "  " + h.red.paint("×") + " " + h.label(outcome.Task.Label) + "  " + rerun + "\n"
	}
	if !h.settings.Stacktrace {
		lines += "\nFor more details, re-run the command with the " + h.yellow.paint("--stacktrace") +
			" option to display the full error and help identify the root cause.\n"
	}
	return lines
}

func (h human) summary(p *profile) string {
	slowest := p.slowest()
	slowest = slowest[:min(len(slowest), summaryRows)]
	var b strings.Builder
	section := func(heading, body string) { b.WriteString("\n" + h.bold.paint(heading) + "\n" + body) }

	rows := h.table("Task", "Duration", "Percentage")
	for _, run := range slowest {
		share := 100 * float64(run.duration) / float64(max(p.total, run.duration, time.Nanosecond))
		rows.Row(run.label, duration(run.duration), fmt.Sprintf("%.1f%%", share))
	}
	section("Profiling Summary", rows.Render()+"\n")

	labels, total := p.criticalPath()
	section("Critical path", "  "+strings.Join(labels, " → ")+" "+h.dim.paint("("+duration(total)+")")+"\n")

	section("Cache-miss hotspots", "")
	for _, run := range slowest {
		fmt.Fprintf(&b, "  %s %s — %s\n", run.label, h.dim.paint("("+duration(run.duration)+")"), run.advice())
	}

	if measured := p.measured(); len(measured) > 0 {
		rows = h.table("Task", "Peak memory", "CPU time")
		for _, run := range measured {
			rows.Row(run.label, memory(run.usage.Memory), duration(run.usage.CPU))
		}
		section("Memory and CPU", rows.Render()+"\n")
	}
	return b.String()
}

// table returns a table of a name and numbers.
func (h human) table(headers ...string) *table.Table {
	cell := h.renderer.NewStyle().Padding(0, 1)
	return table.New().
		Border(lipgloss.NormalBorder()).
		BorderStyle(h.renderer.NewStyle()).
		Headers(headers...).
		StyleFunc(func(row, column int) lipgloss.Style {
			switch {
			case row == table.HeaderRow:
				return cell.Bold(true)
			case column > 0:
				return cell.Align(lipgloss.Right)
			}
			return cell
		})
}
