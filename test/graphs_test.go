package test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

const graphConfig = `
-- package.json --
{ "name": "graph", "type": "module" }
-- nadle.config.js --
import fs from "node:fs";
import { setImmediate } from "node:timers/promises";
import { ExecTask, tasks } from "nadle";
import graph from "./graph.json";

for (const [name, { Kind, Fails, DependsOn }] of Object.entries(graph)) {
  const script = "echo start $0 >> history; " + (Fails ? "exit 1" : "echo end $0 >> history");
  const body = {
    empty: {},
    command: { run: ExecTask, options: { command: "sh", args: ["-c", script, name] } },
    function: { async run() {
      fs.appendFileSync("history", "start " + name + "\n");
      await setImmediate();
      if (Fails) throw new Error("as planned");
      fs.appendFileSync("history", "end " + name + "\n");
    } },
  }[Kind];
  tasks.register(name, { dependsOn: DependsOn, ...body });
}
-- history --
`

type node struct {
	Kind      string
	Fails     bool
	DependsOn []string
}

type graph map[string]node

func randomGraph(random *rand.Rand) (graph, []string) {
	tasks, names := graph{}, []string{}
	failureRate := []float64{0, 0.05, 0.2}[random.IntN(3)]
	for _, i := range random.Perm(4 + random.IntN(20)) {
		task := node{Kind: []string{"empty", "command", "function"}[random.IntN(3)], DependsOn: []string{}}
		task.Fails = task.Kind != "empty" && random.Float64() < failureRate
		for range min(len(names), random.IntN(4)) {
			task.DependsOn = append(task.DependsOn, names[random.IntN(len(names))])
		}
		names = append(names, fmt.Sprint("t", i))
		tasks[names[len(names)-1]] = task
	}
	requested := []string{}
	for range 1 + random.IntN(8) {
		requested = append(requested, names[random.IntN(len(names))])
	}
	return tasks, requested
}

// closure returns the tasks and all that they depend on.
func (g graph) closure(names []string) map[string]bool {
	found := map[string]bool{}
	for pending := slices.Clone(names); len(pending) > 0; pending = pending[1:] {
		if !found[pending[0]] {
			found[pending[0]] = true
			pending = append(pending, g[pending[0]].DependsOn...)
		}
	}
	return found
}

func TestRandomGraphs(t *testing.T) {
	for seed := range uint64(40) {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			t.Parallel()
			random := rand.New(rand.NewPCG(seed, 0))
			tasks, requested := randomGraph(random)
			parallel := random.IntN(2) == 0
			args := append(slices.Clone(requested), "--reporter=agent", "--max-workers", strconv.Itoa(1+random.IntN(4)))
			if parallel {
				args = append(args, "--parallel")
			}
			project := harness.NewProject(t, graphConfig)
			project.Write("graph.json", toJSON(t, tasks))
			project.Setenv("NADLE_MAX_WORKERS", "4")
			result := project.Run(args...)
			history := project.Read("history")
			t.Logf("nadle %s\n%s\n%s--- history\n%s", args, toJSON(t, tasks), result, history)

			events := checkOrder(t, tasks, requested, parallel, history)
			checkOutcomes(t, tasks, tasks.closure(requested), events, result)
		})
	}
}

// checkOrder checks that a body starts at most once, and only after all that must come before it has ended.
func checkOrder(t *testing.T, tasks graph, requested []string, parallel bool, history string) map[string]bool {
	t.Helper()
	events := map[string]bool{}
	for line := range strings.Lines(history) {
		event := strings.TrimSpace(line)
		if events[event] {
			t.Errorf("%q happened twice", event)
		}
		events[event] = true
		name, starts := strings.CutPrefix(event, "start ")
		if !starts {
			continue
		}
		turn := slices.IndexFunc(requested, func(main string) bool { return tasks.closure([]string{main})[name] })
		if turn < 0 {
			t.Fatalf("%s ran, though no requested task needs it", name)
		}
		before := tasks[name].DependsOn
		if !parallel {
			before = slices.Concat(before, requested[:turn])
		}
		for earlier := range tasks.closure(before) {
			if tasks[earlier].Kind != "empty" && !events["end "+earlier] {
				t.Errorf("%s started before %s had ended", name, earlier)
			}
		}
	}
	return events
}

// checkOutcomes checks that a task gets at most one outcome, and that the report agrees with the history.
func checkOutcomes(t *testing.T, tasks graph, needed, events map[string]bool, result harness.Result) {
	t.Helper()
	outcomes := map[string]string{}
	for line := range strings.Lines(result.Stdout) {
		words := strings.Fields(line)
		if len(words) < 2 || !slices.Contains([]string{"DONE", "FAILED", "CANCELED"}, words[0]) || words[1] == "in" {
			continue
		}
		outcome, name := words[0], words[1]
		if outcomes[name] != "" || !needed[name] {
			t.Errorf("%s got an outcome too many: %s", name, outcome)
		}
		for _, dependency := range tasks[name].DependsOn {
			if outcomes[dependency] != "DONE" {
				t.Errorf("%s was %s before %s was done", name, outcome, dependency)
			}
		}
		outcomes[name] = outcome
	}
	mustFail, failed := false, false
	for name := range needed {
		task, outcome := tasks[name], outcomes[name]
		mustFail, failed = mustFail || task.Fails, failed || outcome == "FAILED"
		switch {
		case outcome == "" && events["start "+name]:
			t.Errorf("%s ran, but got no outcome", name)
		case outcome == "DONE" && task.Kind != "empty" && !events["end "+name]:
			t.Errorf("%s is reported as done, but never ended", name)
		case outcome == "FAILED" && !task.Fails:
			t.Errorf("%s is reported as failed, but does not fail", name)
		case outcome != "DONE" && result.Code == 0:
			t.Errorf("the run succeeded without %s", name)
		}
	}
	if want := map[bool]int{true: 1}[mustFail]; result.Code != want || failed != mustFail {
		t.Errorf("exit code %d, want %d; a task is reported as failed: %t", result.Code, want, failed)
	}
}

func TestDeepChain(t *testing.T) {
	t.Parallel()
	const depth = 100_000
	project := harness.NewProject(t, harness.Fixture(t, "single"))
	project.Use(harness.PlainBinary(t))
	project.Write("nadle.config.js", fmt.Sprintf(`import { tasks } from "nadle";
tasks.register("t0", { dependsOn: process.env.CLOSE ?? [] });
for (let i = 1; i < %d; i++) tasks.register("t" + i, { dependsOn: "t" + (i - 1) });
`, depth))
	last := fmt.Sprint("t", depth-1)

	result := project.Run(last, "--reporter=agent")
	expectSummary(t, result, fmt.Sprintf("(done %d)", depth))
	for i, line := range strings.Split(result.Stdout, "\n")[:depth] {
		if !strings.HasPrefix(line, fmt.Sprintf("DONE t%d ", i)) {
			t.Fatalf("line %d is %q", i+1, line)
		}
	}

	tree := project.Run(last, "--graph", "--reporter=agent")
	if !strings.Contains(tree.Stdout, "─ t0\n") || len(tree.Stdout) > 50<<20 {
		t.Errorf("want a tree of linear size that ends in t0, got %d bytes: %.1000s", len(tree.Stdout), tree)
	}

	project.Setenv("CLOSE", last)
	if cycle := project.Run(last); cycle.Code != 4 || strings.Count(cycle.Stderr, " → ") != depth {
		t.Errorf("want the whole cycle and exit code 4, got %.1000s", cycle)
	}
}
