package test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const packageCount = 30

var layouts = []struct{ manager, version, files string }{
	{"npm", "^1.0.0", `
-- package.json --
{ "name": "top", "workspaces": ["packages/*"] }
-- package-lock.json --
{}
`},
	{"pnpm", "workspace:*", `
-- package.json --
{ "name": "top" }
-- pnpm-workspace.yaml --
packages:
  - packages/*
`},
	{"yarn", "workspace:^", `
-- package.json --
{ "name": "top", "workspaces": { "packages": ["packages/*"] } }
-- yarn.lock --
`},
}

// Each build notes its name, process, parent and grandparent, and joins its source to what its dependencies built.
// The two packages without dependencies wait for each other, which takes two workers.
const builds = `
-- nadle.config.ts --
import { tasks } from "nadle";
tasks.register("build");
-- build.ts --
import fs from "node:fs";
import { setTimeout } from "node:timers/promises";
import { ExecTask, Inputs, Outputs, tasks } from "nadle";

const declarations = { inputs: Inputs.dirs("src"), outputs: Outputs.dirs("dist") };

export function asFunction(name: string, waitFor: string, needs: string[]) {
  tasks.register("build", { ...declarations, async run({ context: { workingDir: dir } }) {
    const grandparent = fs.readFileSync("/proc/" + process.ppid + "/stat", "utf8").split(" ")[3];
    fs.appendFileSync(dir + "/../../history", [name, process.pid, process.ppid, grandparent].join(" ") + "\n");
    while (!fs.readFileSync(dir + "/../../history", "utf8").includes(waitFor)) await setTimeout(10);
    const parts = [dir + "/src/name", ...needs.map((need) => dir + "/../" + need + "/dist/out")];
    fs.mkdirSync(dir + "/dist", { recursive: true });
    fs.writeFileSync(dir + "/dist/out", parts.map((part) => fs.readFileSync(part)).join(""));
  } });
}

export function asCommand(name: string, waitFor: string, needs: string[]) {
  tasks.register("build", {
    ...declarations, run: ExecTask, options: { command: "../../build.sh", args: [name, waitFor, ...needs] }
  });
}
-- build.sh --
#!/bin/sh -e
echo "$1 $$ $PPID $(cut -d' ' -f4 /proc/$PPID/stat)" >> ../../history
until grep -q "$2" ../../history; do sleep 0.01; done
shift 2
mkdir -p dist
cat src/name $(for need; do echo "../$need/dist/out"; done) > dist/out
`

func packageName(i int) string { return fmt.Sprintf("p%02d", i) }

// upstream lists later packages, so that the order of the folders is not a valid order of the builds.
func upstream(i int) []int {
	if i >= packageCount-2 {
		return nil
	}
	return slices.Compact([]int{min(i+3, packageCount-2), min(i+7, packageCount-1)})
}

func expectedOutput(i int) string {
	output := packageName(i) + "\n"
	for _, j := range upstream(i) {
		output += expectedOutput(j)
	}
	return output
}

func toJSON(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	check.NoError(t, err)
	return string(text)
}

func generatePackages(t *testing.T, project *harness.Project, version string) {
	t.Helper()
	for i := range packageCount {
		name, needs, dependencies := packageName(i), []string{}, map[string]string{}
		for _, j := range upstream(i) {
			needs, dependencies[packageName(j)] = append(needs, packageName(j)), version
		}
		waitFor := name
		if len(needs) == 0 {
			waitFor = packageName(i ^ 1)
		}
		dir := "packages/" + name
		project.Write(dir+"/src/name", name+"\n")
		project.Write(dir+"/package.json", toJSON(t, map[string]any{
			"name": name, "version": "1.0.0", "dependencies": dependencies,
		}))
		project.Write(dir+"/nadle.config.ts", fmt.Sprintf("import * as build from '../../build';\nbuild.%s(%q, %q, %s);\n",
			[]string{"asFunction", "asCommand"}[i%2], name, waitFor, toJSON(t, needs)))
	}
}

func TestMonorepoBuildsOnReusedWorkers(t *testing.T) {
	for _, layout := range layouts {
		t.Run(layout.manager, func(t *testing.T) {
			t.Parallel()
			project := harness.NewProject(t, layout.files, builds)
			generatePackages(t, project, layout.version)
			build := []string{"build", "--reporter=agent", "--max-workers=2"}

			first := project.Start(build...)
			expectSummary(t, first.Wait(), "(done 31)")
			history := project.Read("history")
			checkProcesses(t, history, first.PID())
			for i := range packageCount {
				if got := project.Read("packages/" + packageName(i) + "/dist/out"); got != expectedOutput(i) {
					t.Errorf("%s built %q, want %q", packageName(i), got, expectedOutput(i))
				}
			}

			expectSummary(t, project.Run(build...), "(done 1 up-to-date 30)")
			if project.Read("history") != history {
				t.Error("a task that was up to date ran again")
			}
		})
	}
}

func checkProcesses(t *testing.T, history string, coordinator int) {
	t.Helper()
	workers, runs := map[int]bool{}, 0
	for line := range strings.Lines(history) {
		var name string
		var process, worker, workersParent int
		if _, err := fmt.Sscan(line, &name, &process, &worker, &workersParent); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		if process == coordinator || worker == coordinator || workersParent != coordinator {
			t.Errorf("%s did not run under a child of the coordinator %d: %s", name, coordinator, line)
		}
		workers[worker] = true
		runs++
	}
	if len(workers) != 2 || runs != packageCount {
		t.Errorf("%d builds ran on %d workers, want %d on 2:\n%s", runs, len(workers), packageCount, history)
	}
}

func expectSummary(t *testing.T, result harness.Result, counts string) {
	t.Helper()
	if result.Code != 0 || !strings.HasSuffix(result.Stdout, " "+counts+"\n") {
		t.Fatalf("want a success with %s, got %.4000s", counts, result)
	}
}
