package reporters

import (
	"os"
	"time"
	"unicode/utf8"

	"github.com/nadle-go/nadle/protocol"
)

// eventsVersion rises when a field of an eventLine goes away or changes its meaning.
const eventsVersion = 1

// eventLine is one line of --events.
type eventLine struct {
	Type    protocol.EventType `json:"type"`
	Version int                `json:"version"`
	Time    string             `json:"time"`

	Task    string `json:"task,omitempty"`
	Label   string `json:"label,omitempty"`
	Worker  int    `json:"worker,omitempty"`
	Machine string `json:"machine,omitempty"`

	Nadle       string          `json:"nadle,omitempty"`
	Root        string          `json:"root,omitempty"`
	ConfigFiles []string        `json:"configFiles,omitempty"`
	Tasks       []scheduledLine `json:"tasks,omitzero"`

	Stream  string `json:"stream,omitempty"`
	Channel string `json:"channel,omitempty"`
	Text    string `json:"text,omitempty"`
	Base64  []byte `json:"base64,omitempty"`

	Cache    *protocol.Verdict  `json:"cache,omitempty"`
	Progress *protocol.Progress `json:"progress,omitempty"`
	Ports    []protocol.Port    `json:"ports,omitempty"`
	Revision string             `json:"revision,omitempty"`
	Duration *float64           `json:"durationMs,omitempty"`
	Memory   *int64             `json:"memoryBytes,omitempty"`
	CPU      *float64           `json:"cpuMs,omitempty"`
	Log      string             `json:"log,omitempty"`
	Args     []string           `json:"args,omitempty"`
	Attempts int                `json:"attempts,omitempty"`
	Flaky    bool               `json:"flaky,omitempty"`
	Unneeded bool               `json:"unneeded,omitempty"`
	Error    *protocol.Failure  `json:"error,omitempty"`
}

type scheduledLine struct {
	Task         string   `json:"task"`
	Label        string   `json:"label"`
	Dependencies []string `json:"dependencies"`
	Kept         bool     `json:"kept,omitempty"`
}

// eventLog is the Recorder of --events.
type eventLog struct {
	sink
	version string
	began   time.Time
	ended   bool
}

// NewEventLog returns a Recorder that writes each event as a line of JSON. Version is the runner's.
func NewEventLog(file *os.File, version string) Recorder {
	l := &eventLog{version: version, began: time.Now()}
	l.open(file)
	return l
}

func (l *eventLog) Listen(event protocol.Event) {
	line := eventLine{
		Type: event.Type, Version: eventsVersion, Time: event.Time.UTC().Format("2006-01-02T15:04:05.000000Z"),
		Worker: event.Worker, Machine: event.Machine, Log: event.Log, Args: event.Args, Unneeded: event.Unneeded,
	}
	if event.Attempts > 1 {
		line.Attempts, line.Flaky = event.Attempts, isFlaky(&event)
	}
	if event.Task != nil {
		line.Task, line.Label = event.Task.ID, event.Task.Label
	}
	if event.Verdict.Outcome != "" {
		line.Cache = new(withSource(event.Verdict))
	}
	if event.Failure != nil {
		line.Error = new(*event.Failure)
		line.Error.Deliberate = false // It is not part of the format.
	}
	switch event.Type {
	case protocol.EventRunStart:
		line.Nadle, line.Root, line.ConfigFiles = l.version, event.Run.Root, event.Run.ConfigFiles
	case protocol.EventTasksScheduled:
		line.Tasks = scheduledLines(event.Scheduled)
	case protocol.EventOutput:
		line.setOutput(event.Output)
	case protocol.EventTaskReady:
		line.Duration, line.Ports, line.Revision = new(milliseconds(event.Duration)), event.Ports, event.Revision
	case protocol.EventProgress:
		line.Progress = &event.Progress
	case protocol.EventTaskFinish, protocol.EventTaskFailed, protocol.EventTaskCanceled:
		line.Duration = new(milliseconds(event.Duration))
		fallthrough
	case protocol.EventHeartbeat:
		line.Memory, line.CPU = &event.Usage.Memory, new(milliseconds(event.Usage.CPU))
	case protocol.EventRunFinish, protocol.EventRunFailed:
		line.Duration, l.ended = new(milliseconds(event.Duration)), true
	}
	l.write(encode(line, ""))
}

// Close writes the final event of a run that failed before it started, as with a broken config.
func (l *eventLog) Close(failure error) error {
	if failure != nil && !l.ended {
		event := protocol.Event{Type: protocol.EventRunFailed, Failure: protocol.AsFailure(failure)}
		event.Time, event.Duration = time.Now(), time.Since(l.began)
		l.Listen(event)
	}
	return l.close()
}

func (line *eventLine) setOutput(output protocol.Output) {
	line.Stream, line.Text = "stdout", string(output.Data)
	if output.Channel.OnStderr() {
		line.Stream = "stderr"
	}
	line.Channel = [...]string{"stdout", "stderr", "command", "error", "warn", "log", "info", "debug"}[output.Channel]
	if !utf8.Valid(output.Data) {
		line.Base64 = output.Data
	}
}

func scheduledLines(scheduled []protocol.ScheduledTask) []scheduledLine {
	lines := make([]scheduledLine, len(scheduled))
	for i, one := range scheduled {
		lines[i] = scheduledLine{one.Task.ID, one.Task.Label, make([]string, len(one.Dependencies)), one.Kept}
		for j, dependency := range one.Dependencies {
			lines[i].Dependencies[j] = scheduled[dependency].Task.ID
		}
	}
	return lines
}

// withSource makes sure that a restore names its source.
func withSource(verdict protocol.Verdict) protocol.Verdict {
	if verdict.Outcome == protocol.FromCache && verdict.Source == "" {
		verdict.Source = "local"
	}
	return verdict
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
