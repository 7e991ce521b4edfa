package reporters

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/plain"
)

// What --brief may print, on both streams. The sum, with the closing lines, is under 8,000 bytes.
const (
	failuresBytes = 6400
	// asideBytes is for corrected names, warnings and flaky tasks.
	asideBytes = 700
	// labelsBytes bounds a list of tasks.
	labelsBytes = 300
	// minExcerptBytes is the least output that is shown of a failure which is told at all.
	minExcerptBytes = 700
	// briefMessageBytes bounds a task's error message. That of another error is printed twice, and gets twice this.
	briefMessageBytes = 600
	// detailsBytes bounds a failure's place, hint and stack.
	detailsBytes = 1500
	// whyBytes is the part of failuresBytes that is set aside for --why, which gets whyLines for each task.
	whyBytes, whyLines = 1000, 6
	// summaryBytes is the part that is set aside for --summary, which only a run that passed has.
	summaryBytes = 3000
)

// aside prints lines other than failures. Under --brief it drops those that no longer fit.
func (r *Reporter) aside(channel protocol.Channel, lines string) {
	for line := range strings.Lines(lines) {
		if line = string(plain.Shorten([]byte(line), labelsBytes)); r.asideUsed+len(line) <= asideBytes {
			r.asideUsed += len(line)
			if channel == protocol.ChannelLog {
				r.print(line)
			} else {
				r.quote(r.target(channel), "", line)
			}
		}
	}
}

// passesQuietly drops the output and the status of a task that did not fail, and reports whether the event is of one.
func (r *Reporter) passesQuietly(event *protocol.Event) bool {
	switch event.Type {
	case protocol.EventTaskFinish, protocol.EventTaskCanceled, protocol.EventTaskUpToDate, protocol.EventTaskFromCache:
		delete(r.held, event.Task.ID)
		if isFlaky(event) {
			r.aside(protocol.ChannelLog, flakyLine(event))
		}
		if event.Type != protocol.EventTaskFinish && event.Type != protocol.EventTaskCanceled {
			r.tellWhy(event)
		}
		return true
	case protocol.EventTaskSkipped:
		delete(r.held, event.Task.ID)
		return true
	default:
		return false
	}
}

// tellWhy answers --why. Under --brief that waits for the end of the run, when the room that is left is known.
func (r *Reporter) tellWhy(event *protocol.Event) {
	switch {
	case !r.settings.Why:
	case r.settings.Brief && !r.settings.Watch:
		r.verdicts = append(r.verdicts, *event)
	default:
		r.print(why(r.palette, event.Task, event.Verdict))
	}
}

// tellVerdicts prints as much of --why as fits, the misses first.
func (r *Reporter) tellVerdicts(room int) {
	isMiss := func(event protocol.Event) bool { return event.Verdict.Outcome == protocol.CacheMiss }
	others := slices.DeleteFunc(slices.Clone(r.verdicts), isMiss)
	all := append(slices.DeleteFunc(r.verdicts, func(event protocol.Event) bool { return !isMiss(event) }), others...)
	r.verdicts = nil
	for i, event := range all {
		text := why(r.palette, event.Task, event.Verdict)
		if lines := strings.SplitAfter(text, "\n"); len(lines) > whyLines+2 {
			text = strings.Join(lines[:whyLines], "") + fmt.Sprintf("  - and %d more\n", len(lines)-1-whyLines)
		}
		if room -= len(text); room < 0 {
			r.print("[... --why of " + count(len(all)-i, "task") + " omitted ...]\n")
			return
		}
		r.print(text)
	}
}

// tellBriefly prints one failure for each cause, as many as fit. Only these get a record.
func (r *Reporter) tellBriefly() {
	groups := r.groupByCause()
	left := failuresBytes
	if r.settings.Summary && len(groups) == 0 {
		left -= summaryBytes
	}
	if r.settings.Why {
		left -= whyBytes
		defer func() { r.tellVerdicts(max(left, 0) + whyBytes) }()
	}
	if len(groups) > 0 {
		r.failed = nil
	}
	for i, f := range groups {
		// The excerpt gets what the rest leaves of this failure's share.
		status := r.format.status(&f.outcome)
		if len(f.same) > 0 {
			status += "SAME " + labelList(f.same) + "\n"
		}
		if len(groups) > 2 {
			f.findings.Diagnostics = f.findings.Diagnostics[:min(len(f.findings.Diagnostics), 2)]
		}
		failure, rest := f.outcome.Failure, append([]agentLine{r.ownLine(status)}, r.annotationsOf(f)...)
		fixed := bytesOf(rest) + len(r.recordOf(failure)) + len(r.details(failure))
		lines := r.excerptOf(f, max(left/(len(groups)-i)-fixed, minExcerptBytes))
		if left -= fixed + bytesOf(lines); left < 0 && i > 0 {
			var untold []string
			for _, f := range groups[i:] {
				untold = append(append(untold, f.outcome.Task.Label), f.same...)
			}
			r.emit([]agentLine{r.ownLine("FAILURES " + labelList(untold) + "\n")})
			return
		}
		r.emit(append(lines, rest...))
		r.failed = append(r.failed, f.outcome)
	}
}

// briefSummary returns the first lines of --summary.
func briefSummary(summary string) (text string) {
	for line := range strings.Lines(summary) {
		line = string(plain.Shorten([]byte(strings.TrimSuffix(line, "\n")), labelsBytes)) + "\n"
		if len(text)+len(line) > summaryBytes {
			return text + gapMark(strings.Count(summary, "\n")-strings.Count(text, "\n"))
		}
		text += line
	}
	return text
}

func bytesOf(lines []agentLine) (size int) {
	for _, line := range lines {
		size += len(line.text)
	}
	return size
}

// labelList joins as many labels as fit, and counts the others.
func labelList(labels []string) string {
	text := oneLine(labels[0])
	for i, label := range labels[1:] {
		if len(text)+len(label) >= labelsBytes {
			return fmt.Sprintf("%s and %d more", text, len(labels)-1-i)
		}
		text += " " + oneLine(label)
	}
	return text
}

// groupByCause returns the first failure of each cause.
func (r *Reporter) groupByCause() (groups []*failedTask) {
	first := map[string]*failedTask{}
	for _, outcome := range r.failed {
		f := r.examined[outcome.Failure]
		if signature := r.signature(f); first[signature] == nil {
			first[signature], groups = f, append(groups, f)
		} else {
			first[signature].same = append(first[signature].same, outcome.Task.Label)
		}
	}
	return groups
}

// timings matches what differs between two runs of one command: times of day, durations and process ids.
var timings = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`\d\d[:_]\d\d[:_]\d\d([._]\d+)?|\b[\d.]+ ?(ms|s)\b|duration_ms:? [\d.]+|\(node:\d+\)`)
})

// signature is equal for failures that differ only in their task, their folder and their timings.
func (r *Reporter) signature(f *failedTask) string {
	failure, dir := f.outcome.Failure, f.outcome.WorkingDir
	gist := slices.Clone(f.findings.Gist)
	// Two commands may fail on one error. If the output does not name it, the message is all there is.
	if failure.ExitCode == 0 || !f.findings.HasCause() {
		gist = append(gist, failure.Message)
	}
	text := strings.NewReplacer("Task "+f.outcome.Task.Label+" ", "", dir, "").Replace(strings.Join(gist, "\n"))
	if dir != r.root {
		text = regexp.MustCompile(`\b`+regexp.QuoteMeta(oneLine(filepath.Base(dir)))+`\b`).ReplaceAllString(text, "")
	}
	return timings().ReplaceAllString(text, "")
}
