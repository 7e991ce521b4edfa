package reporters

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/charmbracelet/x/ansi"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

func newTask(label string) *protocol.Task {
	return &protocol.Task{ID: "root:" + label, Label: label, Body: protocol.BodyScript}
}

// report returns both streams of a reporter, without colour.
func report(t *testing.T, reporter string, settings Settings, use func(*Reporter)) string {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "out"))
	check.NoError(t, err)
	defer file.Close()
	r := New(os.Stdin, file, file, settings)
	r.Configure(protocol.Options{Reporter: reporter})
	use(r)
	r.Close()
	text, err := os.ReadFile(file.Name())
	check.NoError(t, err)
	return ansi.Strip(string(text))
}

func TestDurationsRoundDown(t *testing.T) {
	for given, want := range map[string]string{
		"0s": "0ms", "999.9ms": "999ms", "1s": "1s", "59.9s": "59s", "2m0.9s": "2m",
		"2m5s": "2m5s", "1h59s": "1h", "26h20m": "26h20m",
	} {
		if d, _ := time.ParseDuration(given); duration(d) != want {
			t.Errorf("%s shows as %s, want %s", given, duration(d), want)
		}
	}
}

func TestAShellReadsBackEachWord(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("bash is not installed")
	}
	words := []string{"", "plain", "a b", "it's", "$(id) `id` *", "~", "#", "two\nlines\\ 'é'", "\xff\x1b[0m"}
	script := `printf '%s\0'`
	for _, word := range words {
		script += " " + shellWord(word)
	}
	got, err := exec.Command("bash", "-c", script).Output()
	if want := strings.Join(words, "\x00") + "\x00"; err != nil || string(got) != want || oneLine(script) != script {
		t.Errorf("%q prints %q (%v), want %q", script, got, err, want)
	}
}

func TestSummaryFollowsTheSlowestChainThroughACachedTask(t *testing.T) {
	scheduled := []protocol.ScheduledTask{
		{Task: newTask("dig")}, {Task: newTask("cached"), Dependencies: []int{0}}, {Task: newTask("alone")},
		{Task: newTask("sow"), Dependencies: []int{1}},
	}
	run := func(r *Reporter) {
		r.Listen(protocol.Event{Type: protocol.EventTasksScheduled, Scheduled: scheduled})
		for i, seconds := range []int{3, 0, 4, 2} {
			task := scheduled[i].Task
			if seconds == 0 {
				r.Listen(protocol.Event{Type: protocol.EventTaskUpToDate, Task: task})
				continue
			}
			r.Listen(protocol.Event{
				Type: protocol.EventTaskStart, Task: task, Worker: 1, Verdict: protocol.Verdict{Outcome: protocol.CacheMiss},
			})
			if task.Label == "alone" {
				r.Listen(protocol.Event{
					Type: protocol.EventHeartbeat, Task: task, Usage: protocol.Usage{Memory: 3 << 29, CPU: time.Second},
				})
			}
			r.Listen(protocol.Event{
				Type: protocol.EventTaskFinish, Task: task, Duration: time.Duration(seconds) * time.Second,
				Usage: protocol.Usage{Memory: 1 << 20, CPU: 2 * time.Second},
			})
		}
		r.Listen(protocol.Event{Type: protocol.EventRunFinish, Duration: 10 * time.Second})
	}
	for reporter, wanted := range map[string][]string{
		"default": {
			"│ alone │       4s │      40.0% │\n│ dig   │       3s │      30.0% │\n", "  dig → sow (5s)\n",
			"│ alone │     1.5 GiB │       2s │\n└", "3 tasks executed, 1 task up-to-date\n",
		},
		"agent": {
			"CRITICAL dig sow 5s\nHOTSPOT alone 4s cache missed",
			"changed\nUSAGE alone memory 1.5 GiB cpu 2s\nSUCCESS in 10s (done 3 up-to-date 1)\n",
		},
	} {
		got := report(t, reporter, Settings{Summary: true}, run)
		for _, want := range wanted {
			if !strings.Contains(got, want) {
				t.Errorf("%q is missing from:\n%s", want, got)
			}
		}
	}
}

func TestEveryFailureIsToldOnce(t *testing.T) {
	hail := &protocol.Failure{Message: "hail", Task: "storm"}
	frost := &protocol.Failure{Message: "frost", Task: "night"}
	for _, reporter := range []string{"default", "agent", "a plugin's"} {
		for _, final := range []*protocol.Failure{hail, {Message: "Interrupted"}} {
			got := report(t, reporter, Settings{}, func(r *Reporter) {
				r.Listen(protocol.Event{Type: protocol.EventTasksScheduled, Scheduled: make([]protocol.ScheduledTask, 2)})
				r.Listen(protocol.Event{Type: protocol.EventTaskFailed, Task: newTask("storm"), Failure: hail})
				r.Listen(protocol.Event{Type: protocol.EventTaskFailed, Task: newTask("night"), Failure: frost})
				r.Listen(protocol.Event{Type: protocol.EventRunFailed, Failure: final})
				r.Fail(final)
			})
			if strings.Count(got, "hail") != 1 || strings.Count(got, "frost") != 1 || !strings.Contains(got, final.Message) {
				t.Errorf("the %s reporter, ending in %q, printed:\n%s", reporter, final, got)
			}
		}
	}
}

func TestAnUntrustedProjectGivesGitHubNoCommand(t *testing.T) {
	const text = "::warning::a\nb ##[error]c\n"
	for _, reporter := range []string{"default", "agent"} {
		got := report(t, reporter, Settings{GitHub: true, Untrusted: true}, func(r *Reporter) {
			for _, task := range []*protocol.Task{nil, newTask("loud")} {
				r.Listen(protocol.Event{Type: protocol.EventOutput, Task: task, Output: protocol.Output{Data: []byte(text)}})
			}
			r.Logf(protocol.ChannelError, text)
		})
		if strings.Count(got, ": :warning::a\nb ## [error]c\n") != 3 {
			t.Errorf("the %s reporter printed:\n%s", reporter, got)
		}
	}
}

func TestFooterFitsAnyTerminalAndAnyProgress(t *testing.T) {
	var b runState
	scheduled := make([]protocol.ScheduledTask, 12)
	b.record(&protocol.Event{Type: protocol.EventTasksScheduled, Scheduled: scheduled})
	for i, done := range []float64{-1, 0, 50, 1e300, math.NaN(), math.Inf(1)} {
		task := newTask(fmt.Sprint("語\n\x1b[2J\u202e", strings.Repeat("x", 20*i)))
		b.record(&protocol.Event{Type: protocol.EventTaskStart, Task: task, Worker: 2*i + 2})
		progress := protocol.Progress{Done: done, Total: 100, Text: "a\rb\x9b"}
		b.record(&protocol.Event{Type: protocol.EventProgress, Task: task, Progress: progress})
		b.record(&protocol.Event{Type: protocol.EventHeartbeat, Task: task})
	}
	view := footer{&b, newPalette(false)}.view
	if lines := view(terminal.Size{Width: 80, Height: 24}).Lines; len(lines) != 3+12 || lines[3] != " > IDLE" {
		t.Errorf("want a line for each worker up to the last busy one, got %q", lines)
	}
	for width := 24; width < 120; width += 5 {
		for height := 4; height < 16; height++ {
			lines := view(terminal.Size{Width: width, Height: height}).Lines
			for _, line := range lines[3:] {
				if len(lines) > height || ansi.StringWidth(line) > width || oneLine(line) != line {
					t.Fatalf("at %d×%d, %q breaks %q", width, height, line, lines)
				}
			}
		}
	}
}

func TestPickerRanksWholeWordsFirst(t *testing.T) {
	p := &picker{search: field("Test")}
	for _, label := range []string{"the-next-step", "latest", "lint", "app:test", "test", "test-all"} {
		p.tasks = append(p.tasks, protocol.TaskSummary{Label: label})
	}
	p.Begin()
	if fmt.Sprint(p.rows) != "[4 3 5 1 0]" {
		t.Errorf("the rows are %v", p.rows)
	}
}

func TestADeepTreeGrowsLinearly(t *testing.T) {
	var graph protocol.Graph
	for depth := range 5000 {
		graph.Tree = append(graph.Tree, protocol.TreeRow{Label: "link", Depth: depth, Last: true})
	}
	text := treeText(newPalette(false), graph)
	if len(text) > 5000*400 || !strings.HasSuffix(text, "└─ link (depth 4999)\n") {
		t.Errorf("%d bytes, ending in %q", len(text), text[len(text)-40:])
	}
}

func TestALabelStaysTextInADiagram(t *testing.T) {
	text := mermaidText(nil, protocol.Graph{Nodes: []protocol.GraphNode{{Label: "a\"]<b>\n```"}}})
	if want := `  t0["a#quot;]#lt;b#gt; #96;#96;#96;"]` + "\n"; !strings.Contains(text, want) {
		t.Errorf("%q is missing from:\n%s", want, text)
	}
}

func benchmark(b *testing.B, event protocol.Event) {
	null, err := os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	check.NoError(b, err)
	defer null.Close()
	r := New(os.Stdin, null, null, Settings{})
	defer r.Close()
	b.SetBytes(int64(len(event.Output.Data)))
	b.ReportAllocs()
	for b.Loop() {
		r.Listen(event)
	}
}

func BenchmarkStatusLine(b *testing.B) {
	benchmark(b, protocol.Event{Type: protocol.EventTaskUpToDate, Task: newTask("packages:kiosk:build")})
}

func BenchmarkOutputChunk(b *testing.B) {
	output := protocol.Output{Channel: protocol.ChannelCommand, Data: bytes.Repeat([]byte("y\n"), protocol.MaxChunk/2)}
	benchmark(b, protocol.Event{Type: protocol.EventOutput, Task: newTask("flood"), Output: output})
}

func BenchmarkExcerpt(b *testing.B) {
	for name, line := range map[string]string{
		"plain": "a test passed\n", "coloured": "\x1b[32mok\x1b[0m a test passed\n", "endless": "x",
	} {
		b.Run(name, func(b *testing.B) {
			chunk, held := bytes.Repeat([]byte(line), protocol.MaxChunk/len(line)), newExcerpt()
			b.SetBytes(int64(len(chunk)))
			for b.Loop() {
				held.add(terminal.Stdout, chunk)
			}
		})
	}
}
