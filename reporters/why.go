package reporters

import (
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// why words a task's cache verdict.
func why(p *palette, task *protocol.Task, verdict protocol.Verdict) string {
	var b strings.Builder
	b.WriteString(p.dim.paint("why") + " " + p.label(task.Label) + ": ")
	switch verdict.Outcome {
	case protocol.CacheDisabled:
		b.WriteString("caching disabled\n")
	case protocol.UpToDate:
		b.WriteString("up-to-date — inputs and outputs unchanged\n")
	case protocol.FromCache:
		b.WriteString("restored from cache — inputs match a previous run")
		if source := withSource(verdict).Source; source != "local" {
			b.WriteString(" (" + oneLine(source) + " cache)")
		}
		b.WriteString("\n")
	case protocol.CacheMiss:
		if len(verdict.Reasons) == 0 {
			b.WriteString("cache miss — will run\n")
			break
		}
		b.WriteString("cache miss — will run because:\n")
		for _, reason := range verdict.Reasons {
			b.WriteString("  - " + oneLine(sentence(reason)) + "\n")
		}
	default:
		b.WriteString("not cacheable (no inputs/outputs declared)\n")
	}
	return b.String()
}

func sentence(reason protocol.Reason) string {
	switch reason.Kind {
	case protocol.NoPreviousCache:
		return "No previous cache found"
	case protocol.InputAdded:
		return "File " + reason.Subject + " was added"
	case protocol.InputRemoved:
		return "File " + reason.Subject + " was removed"
	case protocol.InputChanged:
		return "File " + reason.Subject + " was changed"
	default:
		return reason.Subject
	}
}
