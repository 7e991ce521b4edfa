package reporters

import (
	"cmp"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// traceOpening starts a document of the Trace Event Format, in its object form.
const traceOpening = `{"displayTimeUnit":"ms","otherData":{"version":1},"traceEvents":[` + "\n"

// traceEvent is an event of that format. Its times are in microseconds.
type traceEvent struct {
	Name     string         `json:"name"`
	Category string         `json:"cat,omitempty"`
	Phase    string         `json:"ph"`
	Time     int64          `json:"ts"`
	Duration *int64         `json:"dur,omitempty"`
	Process  int            `json:"pid"`
	Thread   int            `json:"tid"`
	Args     map[string]any `json:"args"`
}

// trace is the Recorder of --trace. A machine is a process, and a worker is a thread.
type trace struct {
	sink
	began     time.Time
	separator string
	machines  map[string]int
	// busyUntil holds the end of each worker's last task.
	busyUntil map[workerID]int64
	// started maps the ids of the running tasks to their starts.
	started map[string]int64
}

// NewTrace returns a Recorder that writes a trace for Perfetto and chrome://tracing.
func NewTrace(file *os.File) Recorder {
	t := &trace{machines: map[string]int{}, busyUntil: map[workerID]int64{}, started: map[string]int64{}}
	t.began = time.Now()
	t.open(file)
	t.write([]byte(traceOpening))
	return t
}

func (t *trace) Listen(event protocol.Event) {
	now := event.Time.Sub(t.began).Microseconds()
	switch event.Type {
	case protocol.EventTaskStart:
		t.started[event.Task.ID] = now
	case protocol.EventTaskFinish, protocol.EventTaskFailed, protocol.EventTaskCanceled,
		protocol.EventTaskUpToDate, protocol.EventTaskFromCache, protocol.EventTaskSkipped:
		t.outcome(&event, now)
	}
}

func (t *trace) outcome(event *protocol.Event, now int64) {
	status := strings.TrimPrefix(string(event.Type), "task-")
	if event.Type == protocol.EventTaskFinish {
		status = "done"
	}
	mark := traceEvent{
		Name: event.Task.Label, Category: "task", Phase: "i", Time: now, Process: t.register(event), Thread: event.Worker,
		Args: map[string]any{"task": event.Task.ID, "status": status},
	}
	if source := withSource(event.Verdict).Source; source != "" {
		mark.Args["source"] = source
	}
	if start, ran := t.started[event.Task.ID]; ran && event.Worker > 0 {
		// The event may have been queued, so the end comes from the duration. A task that moved here from a lost
		// worker is drawn from the end of this worker's last task.
		worker := workerOf(event)
		end := max(start+event.Duration.Microseconds(), t.busyUntil[worker])
		start, t.busyUntil[worker] = max(start, t.busyUntil[worker]), end
		mark.Phase, mark.Time, mark.Duration = "X", start, new(end-start)
		mark.Args["memoryBytes"], mark.Args["cpuMs"] = event.Usage.Memory, milliseconds(event.Usage.CPU)
	}
	delete(t.started, event.Task.ID)
	t.add(mark)
}

// register names the event's machine and worker when they first appear, and returns the machine's number.
func (t *trace) register(event *protocol.Event) int {
	process, known := t.machines[event.Machine]
	if !known {
		process = len(t.machines) + 1
		t.machines[event.Machine] = process
		t.name("process_name", process, event.Worker, cmp.Or(event.Machine, "this machine"))
	}
	worker := workerOf(event)
	if _, known := t.busyUntil[worker]; !known {
		t.busyUntil[worker] = 0
		name := "worker " + strconv.Itoa(event.Worker)
		if event.Worker == 0 {
			name = "coordinator"
		}
		t.name("thread_name", process, event.Worker, name)
	}
	return process
}

func (t *trace) name(kind string, process, thread int, name string) {
	t.add(traceEvent{Name: kind, Phase: "M", Process: process, Thread: thread, Args: map[string]any{"name": name}})
}

func (t *trace) add(event traceEvent) {
	t.write(append([]byte(t.separator), encode(event, "")...))
	t.separator = ","
}

func (t *trace) Close(error) error {
	t.write([]byte("]}\n"))
	return t.close()
}
