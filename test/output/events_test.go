package output_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

type event struct {
	Type, Task, Channel, Text string
	Version                   int
	Base64                    []byte
	Cache                     struct{ Outcome, Source string }
	Error                     struct{ ErrorType, Message string }
}

// events also checks that the manual names each type and each field.
func events(t *testing.T, text string) (all []event) {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(harness.Root(t), "docs", "reference", "events.md"))
	check.NoError(t, err)
	for _, line := range lines(text) {
		var (
			one    event
			fields map[string]any
		)
		if json.Unmarshal([]byte(line), &one) != nil || json.Unmarshal([]byte(line), &fields) != nil || one.Version != 1 {
			t.Fatalf("%q is not an event", line)
		}
		fields[one.Type] = nil
		for name := range fields {
			if !strings.Contains(string(manual), "`"+name+"`") {
				t.Errorf("docs/reference/events.md lacks %s", name)
			}
		}
		all = append(all, one)
	}
	return all
}

func kinds(all []event) (names []string) {
	for _, one := range all {
		if one.Type != "heartbeat" {
			names = append(names, strings.Join(strings.Fields(fmt.Sprint(one.Type, " ", one.Task, " ", one.Cache.Source)), " "))
		}
	}
	return names
}

func TestEventsAreWrittenAsTheyHappen(t *testing.T) {
	p := project(t, `
tasks.register("wait", async ({ context }) => {
  context.logger.debug("waiting");
  context.progress(1, 2);
  await gate("go");
});
`)
	run := p.Start("wait", "--reporter=agent", "--events", "new/events.jsonl", "--cancel-grace=1")
	run.WaitForFile("new/events.jsonl")
	run.WaitFor("the events", func() bool {
		text := p.Read("new/events.jsonl")
		return strings.Contains(text, `"text":"waiting\n"`) && strings.Contains(text, `"progress"`)
	})
	run.Signal(syscall.SIGTERM)
	run.Wait().Expect(t, 143)
	got := kinds(events(t, p.Read("new/events.jsonl")))
	slices.Sort(got[3:5])
	check.Lines(t, got, "run-start", "tasks-scheduled", "task-start root:wait", "output root:wait", "progress root:wait",
		"output", "task-canceled root:wait", "run-failed")
	check.Contains(t, p.Read("new/events.jsonl"), "Task wait was killed")
}

func TestEventsCarryEveryOutcomeAndEveryByte(t *testing.T) {
	p := project(t, `
sh("build", "mkdir -p out; touch out/a; printf 'a\\377\\000\\033[1m\\n'", {
  inputs: Inputs.files("package.json"), outputs: Outputs.dirs("out")
});
tasks.register("fail", () => { throw new Error("frost"); });`)
	all := events(t, p.Run("build", "fail", "--events=-").Expect(t, 1).Stdout)
	check.Lines(t, kinds(all), "run-start", "tasks-scheduled", "task-start root:build", "output root:build",
		"output root:build", "task-finish root:build", "task-start root:fail", "task-failed root:fail", "run-failed")
	output := all[slices.IndexFunc(all, func(e event) bool { return e.Channel == "command" })]
	if string(output.Base64) != "a\xff\x00\x1b[1m\n" {
		t.Errorf("the output is %+v", output)
	}
	got := events(t, p.Shell("rm -r out; nadle build --events -; nadle build --events -").Expect(t, 0).Stdout)
	check.Lines(t, matching(strings.Join(kinds(got), "\n"), "^task-.*"), "task-from-cache root:build local",
		"task-up-to-date root:build")

	p.Write("nadle.config.mjs", `throw new RangeError("broken");`)
	all = events(t, p.Run("build", "--events=-").Expect(t, 1).Stdout)
	if len(all) != 1 || all[0].Type != "run-failed" || all[0].Error.Message != "broken" {
		t.Errorf("a broken config gives %+v", all)
	}
}

func TestTraceShowsWorkersMemoryAndCPU(t *testing.T) {
	p := project(t, `
const work = (me, you) => async () => {
  fs.writeFileSync(me, "");
  await gate(you);
  globalThis.kept = Buffer.alloc(80e6, 1);
  for (const before = process.cpuUsage(); process.cpuUsage(before).user < 100e3; );
};
tasks.register("left", work("l", "r"));
tasks.register("right", work("r", "l"));
tasks.register("both", { dependsOn: ["left", "right"] });
sh("fail", "exit 1", { dependsOn: "both" });`)
	p.Run("fail", "--max-workers=2", "--trace=trace.json").Expect(t, 1)
	type span struct {
		Name, Ph string
		TS, Dur  int64
		Tid      int
		Args     struct {
			Name, Status       string
			MemoryBytes, CPUMs float64
		}
	}
	var trace struct{ TraceEvents []span }
	check.NoError(t, json.Unmarshal([]byte(p.Read("trace.json")), &trace))
	spans, lanes := map[string]span{}, []string{}
	for _, one := range trace.TraceEvents {
		spans[one.Name] = one
		if one.Name == "thread_name" {
			lanes = append(lanes, one.Args.Name)
		}
	}
	slices.Sort(lanes)
	check.Lines(t, lanes, "coordinator", "worker 1", "worker 2")
	for _, one := range []span{spans["left"], spans["right"]} {
		if one.Ph != "X" || one.Args.MemoryBytes < 80e6 || one.Args.CPUMs < 50 || one.Dur < 20e3 ||
			one.TS+one.Dur > spans["fail"].TS {
			t.Errorf("got %+v before %+v", one, spans["fail"])
		}
	}
	if spans["left"].Tid == spans["right"].Tid || spans["fail"].Args.Status != "failed" ||
		spans["both"].Args.Status != "done" {
		t.Errorf("got %+v", spans)
	}
}

func TestATaskIsNotChargedWhatItsHostSpentBefore(t *testing.T) {
	p := project(t, `
tasks.register("busy", () => {
  for (const before = process.cpuUsage(); process.cpuUsage(before).user < 200e3; );
});
tasks.register("idle", { run: () => {}, dependsOn: "busy" });`)
	p.Run("idle", "--max-workers=1", "--trace=trace.json").Expect(t, 0)
	var trace struct {
		TraceEvents []struct {
			Name string
			Args struct{ CPUMs float64 }
		}
	}
	check.NoError(t, json.Unmarshal([]byte(p.Read("trace.json")), &trace))
	spent := map[string]float64{}
	for _, one := range trace.TraceEvents {
		spent[one.Name] = one.Args.CPUMs
	}
	if spent["idle"] >= spent["busy"] {
		t.Errorf("got %v", spent)
	}
}
