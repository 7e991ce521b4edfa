package reporters

import (
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// why returns the lines of --why for a task.
func why(p *palette, task *protocol.Task, verdict protocol.Verdict) string {
	return p.dim.paint("why") + " " + p.label(task.Label) + ": " + strings.Join(verdictLines(verdict), "\n  ") + "\n"
}

func forecastLines(forecast protocol.Forecast) []string {
	if forecast.Outcome == "" {
		return []string{"unknown — a function makes its options"}
	}
	lines := verdictLines(forecast.Verdict)
	if len(forecast.After) > 0 {
		lines = append(lines, "That may change, since these run first: "+labelList(forecast.After))
	}
	return lines
}

func verdictLines(verdict protocol.Verdict) []string {
	text := "not cacheable (no inputs/outputs declared)"
	switch verdict.Outcome {
	case protocol.CacheDisabled:
		text = "caching disabled"
	case protocol.UpToDate:
		text = "up-to-date — inputs and outputs unchanged"
	case protocol.FromCache:
		text = "restored from cache — inputs match a previous run"
		if source := withSource(verdict).Source; source != "local" {
			text += " (" + oneLine(source) + " cache)"
		}
	case protocol.CacheMiss:
		text = "cache miss — will run"
		if len(verdict.Reasons) > 0 {
			text += " because:"
		}
	}
	return append([]string{text}, reasonLines(verdict.Reasons)...)
}

func reasonLines(reasons []protocol.Reason) (lines []string) {
	for _, reason := range reasons {
		lines = append(lines, "- "+oneLine(sentence(reason)))
	}
	return lines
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
