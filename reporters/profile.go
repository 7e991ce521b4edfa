package reporters

import (
	"cmp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/nadle-go/nadle/protocol"
)

// profile collects what --summary shows. Under --watch it holds the last round.
type profile struct {
	scheduled []protocol.ScheduledTask
	index     map[string]int
	runs      []taskRun
	// executed lists the tasks that ran and succeeded, in the order in which they ended.
	executed []*taskRun
	total    time.Duration
}

// taskRun is what is known of one scheduled task.
type taskRun struct {
	label    string
	outcome  protocol.Outcome
	reasons  []protocol.Reason
	duration time.Duration
	// usage holds the peaks, and is shown only if there was a heartbeat.
	usage     protocol.Usage
	heartbeat bool
	// chain is the time of the slowest dependency chain that ends here. last is
	// the last executed task on it, and previous the one before this task.
	chain          time.Duration
	last, previous *taskRun
}

func (p *profile) record(event *protocol.Event) {
	switch {
	case event.Type == protocol.EventTasksScheduled:
		n := len(event.Scheduled)
		*p = profile{scheduled: slices.Clone(event.Scheduled), index: make(map[string]int, n), runs: make([]taskRun, n)}
		for i, scheduled := range event.Scheduled {
			p.index[scheduled.Task.ID] = i
		}
	case event.Type == protocol.EventRunFinish:
		p.total = event.Duration
	case event.Task != nil:
		if i, ok := p.index[event.Task.ID]; ok {
			p.recordTask(i, event)
		}
	}
}

func (p *profile) recordTask(i int, event *protocol.Event) {
	run := &p.runs[i]
	run.usage.Memory, run.usage.CPU = max(run.usage.Memory, event.Usage.Memory), max(run.usage.CPU, event.Usage.CPU)
	kind := event.Type
	if event.Task.Service != nil && kind == protocol.EventTaskFinish {
		return
	}
	// A service takes up the run's time only until it is first ready.
	if kind == protocol.EventTaskReady && run.label == "" {
		kind = protocol.EventTaskFinish
	}
	switch kind {
	case protocol.EventTaskStart:
		run.outcome, run.reasons = event.Verdict.Outcome, event.Verdict.Reasons
	case protocol.EventHeartbeat:
		run.heartbeat = true
	case protocol.EventTaskFinish, protocol.EventTaskUpToDate, protocol.EventTaskFromCache, protocol.EventTaskSkipped:
		// Dependencies end first, so their chains are complete.
		for _, d := range p.scheduled[i].Dependencies {
			if dependency := &p.runs[d]; run.last == nil || dependency.chain > run.chain {
				run.chain, run.last = dependency.chain, dependency.last
			}
		}
		if kind == protocol.EventTaskFinish {
			run.label, run.duration = oneLine(event.Task.Label), event.Duration
			run.chain, run.previous, run.last = run.chain+run.duration, run.last, run
			p.executed = append(p.executed, run)
		}
	}
}

func (p *profile) slowest() []*taskRun {
	slower := func(a, b *taskRun) int { return cmp.Compare(b.duration, a.duration) }
	return slices.SortedStableFunc(slices.Values(p.executed), slower)
}

// measured returns the executed tasks that got a heartbeat, slowest first.
func (p *profile) measured() []*taskRun {
	return slices.DeleteFunc(p.slowest(), func(run *taskRun) bool { return !run.heartbeat })
}

// criticalPath returns the executed tasks on the slowest dependency chain. At least one task has run.
func (p *profile) criticalPath() (labels []string, total time.Duration) {
	end := p.executed[0]
	for _, run := range p.executed {
		if run.chain >= end.chain {
			end = run
		}
	}
	for run := end; run != nil; run = run.previous {
		labels = append(labels, run.label)
	}
	slices.Reverse(labels)
	return labels, end.chain
}

// advice says why the task was no cache hit.
func (t *taskRun) advice() string {
	switch t.outcome {
	case protocol.CacheMiss:
		// Nadle's words stand for a change to a file, and for a first run too.
		if len(t.reasons) == 0 || t.reasons[0].Kind != protocol.OtherReason {
			return "cache missed; an input changed"
		}
		sentence := oneLine(t.reasons[0].Subject)
		_, first := utf8.DecodeRuneInString(sentence)
		return "cache missed; " + strings.ToLower(sentence[:first]) + sentence[first:]
	case protocol.CacheDisabled:
		return "caching disabled"
	default:
		return "not cacheable; declare inputs & outputs to enable caching"
	}
}
