package reporters

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/plain"
)

// jobSummaryRows keeps the table readable, and far below GitHub's limit of 1 MiB for a step.
const jobSummaryRows = 200

// outcomeNames lists the outcomes in the order of the table.
var outcomeNames = []struct {
	outcome protocol.EventType
	name    string
}{
	{protocol.EventTaskFailed, "failed"}, {protocol.EventTaskCanceled, "canceled"}, {protocol.EventTaskFinish, "done"},
	{protocol.EventTaskFromCache, "from cache"}, {protocol.EventTaskUpToDate, "up-to-date"},
	{protocol.EventTaskSkipped, "skipped"},
}

// summaryRow is a task's line in the summary of a job on GitHub Actions.
type summaryRow struct {
	order int
	text  string
}

// addToJobSummary notes a task's outcome. It ignores other events.
func (r *Reporter) addToJobSummary(event *protocol.Event) {
	for order, one := range outcomeNames {
		if one.outcome != event.Type {
			continue
		}
		name, time, detail := one.name, "", ""
		if event.Duration > 0 {
			time = duration(event.Duration)
		}
		if isFlaky(event) {
			order, name, detail = order-1, "flaky", fmt.Sprintf("Passed on attempt %d", event.Attempts)
		}
		if f := r.examined[event.Failure]; f != nil {
			detail = briefMessage(event.Failure)
			if found := r.diagnostics(f); len(found) > 0 {
				detail = fmt.Sprintf("%s:%d: %s", found[0].File, found[0].Line, found[0].Message)
			}
		}
		text := fmt.Sprintf("| %s | %s | %s | %s |\n", markdownCell(event.Task.Label), name, time, markdownCell(detail))
		r.jobSummary = append(r.jobSummary, summaryRow{order, text})
	}
}

// markdownCell makes text that cannot end its cell, or become a link, an image or HTML.
func markdownCell(text string) string {
	if text = string(plain.Shorten([]byte(oneLine(text)), labelsBytes)); text == "" {
		return ""
	}
	// A code span ends at a run of backticks as long as the one that opened it.
	fence := "`"
	for strings.Contains(text, fence) {
		fence += "`"
	}
	return fence + " " + strings.ReplaceAll(text, "|", `\|`) + " " + fence
}

// writeJobSummary appends the run's table to the file that GitHub shows on the job's page.
func (r *Reporter) writeJobSummary(end *protocol.Event) {
	path, rows := os.Getenv("GITHUB_STEP_SUMMARY"), r.jobSummary
	r.jobSummary = nil
	if path == "" || len(rows) == 0 {
		return
	}
	slices.SortStableFunc(rows, func(a, b summaryRow) int { return a.order - b.order })
	var b strings.Builder
	b.WriteString("\n### Nadle: " + agent{}.closing(end, r.state.totals(), nil))
	b.WriteString("\n| Task | Outcome | Time | Detail |\n|---|---|--:|---|\n")
	for _, row := range rows[:min(len(rows), jobSummaryRows)] {
		b.WriteString(row.text)
	}
	if len(rows) > jobSummaryRows {
		b.WriteString("\nNot shown: " + count(len(rows)-jobSummaryRows, "task") + ".\n")
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err == nil {
		_, err = file.WriteString(b.String() + "\n")
		err = cmp.Or(err, file.Close())
	}
	if err != nil {
		r.Logf(protocol.ChannelWarn, "Cannot write the job's summary: %v.", err)
	}
}
