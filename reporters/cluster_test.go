package reporters

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

func recorded(t *testing.T, start func(*os.File) Recorder, events ...protocol.Event) string {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "out"))
	check.NoError(t, err)
	recorder := start(file)
	for _, event := range events {
		event.Time = time.Now()
		recorder.Listen(event)
	}
	check.NoError(t, recorder.Close(nil))
	text, err := os.ReadFile(file.Name())
	check.NoError(t, err)
	return string(text)
}

func on(kind protocol.EventType, label, machine string, worker int) protocol.Event {
	return protocol.Event{Type: kind, Task: newTask(label), Machine: machine, Worker: worker, Duration: time.Second}
}

func TestFooterNamesMachinesAndFollowsAMovedTask(t *testing.T) {
	var b runState
	for _, event := range []protocol.Event{
		{Type: protocol.EventTasksScheduled, Scheduled: make([]protocol.ScheduledTask, 3)},
		on(protocol.EventTaskStart, "far", "north", 2), on(protocol.EventTaskStart, "near", "", 2),
		on(protocol.EventTaskStart, "moved", "lost", 2),
		on(protocol.EventHeartbeat, "moved", "east", 1),
	} {
		b.record(&event)
	}
	got := footer{&b, newPalette(false)}.view(terminal.Size{Width: 80, Height: 24}).Lines[3:]
	want := []string{" > IDLE", " > near", " > moved on east  0 KiB, 0ms CPU", " > far on north"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTraceHasALaneForEachWorkerOfEachMachine(t *testing.T) {
	text := recorded(t, NewTrace,
		on(protocol.EventTaskStart, "near", "", 1), on(protocol.EventTaskStart, "far", "north", 1),
		on(protocol.EventTaskStart, "moved", "lost", 1),
		on(protocol.EventTaskFinish, "near", "", 1), on(protocol.EventTaskFinish, "far", "north", 1),
		on(protocol.EventTaskFinish, "moved", "north", 1))
	var document struct{ TraceEvents []traceEvent }
	if err := json.Unmarshal([]byte(text), &document); err != nil {
		t.Fatal(err, text)
	}
	var got []string
	for _, event := range document.TraceEvents {
		got = append(got, fmt.Sprintf("%d/%d %s %v", event.Process, event.Thread, event.Name, event.Args["name"]))
	}
	want := []string{
		"1/1 process_name this machine", "1/1 thread_name worker 1", "1/1 near <nil>",
		"2/1 process_name north", "2/1 thread_name worker 1", "2/1 far <nil>", "2/1 moved <nil>",
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	if far, moved := document.TraceEvents[5], document.TraceEvents[6]; moved.Time < far.Time+*far.Duration {
		t.Errorf("two tasks overlap in one lane:\n%s", text)
	}
}

func TestARemoteHitNamesItsSource(t *testing.T) {
	hit := on(protocol.EventTaskFromCache, "build", "north", 1)
	hit.Verdict = protocol.Verdict{Outcome: protocol.FromCache, Source: "remote"}
	got := report(t, "agent", Settings{Why: true}, func(r *Reporter) { r.Listen(hit) })
	if !strings.HasSuffix(got, "(remote cache)\nFROM-CACHE build\n") {
		t.Errorf("--why printed %q", got)
	}
	got = recorded(t, func(file *os.File) Recorder { return NewEventLog(file, "1.0.0") }, hit)
	if !strings.Contains(got, `"source":"remote"`) || !strings.Contains(got, `"machine":"north"`) {
		t.Errorf("the event is %s", got)
	}
}
