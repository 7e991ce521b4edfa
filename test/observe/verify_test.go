package observe_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

// verify runs nadle with --verify, and checks its findings and that the exit code goes with them.
func (c checkout) verify(args string, want ...string) protocol.Verification {
	c.t.Helper()
	var result protocol.Verification
	stdout := c.Shell("nadle --verify --json "+args).Expect(c.t, min(len(want), 1)).Stdout
	if err := json.Unmarshal([]byte(stdout), &result); err != nil {
		c.t.Fatalf("%v in %q", err, stdout)
	}
	var got []string
	for _, f := range result.Findings {
		line := fmt.Sprintln(f.Task, f.Kind, f.Files, f.Producer, f.Reason, f.Fix.Field, f.Fix.Add)
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	check.Lines(c.t, got, want...)
	return result
}

const sloppy = `
-- nadle.config.yaml --
tasks:
  generate:
    run: echo made >made.txt
    inputs: []
    outputs: [made.txt]
  build:
    run: |
      echo noise; mkdir -p dist/deep node_modules/.cache; test -f README
      cat src/a made.txt 'odd [1].txt' data/* node_modules/p/index.js >dist/deep/out
      cp src/a beside; cp src/a node_modules/.cache/x; cp src/a passing; rm passing; cp src/a "$TMPDIR/x"
    dependsOn: [] # dependsOn
    inputs: [src] # inputs
    outputs: [] # outputs
-- README --
-- src/a --
-- odd [1].txt --
-- data/1 --
-- data/2 --
-- data/3 --
-- data/4 --
-- node_modules/p/index.js --
`

func TestVerifyGivesFixesThatMend(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, sloppy)
	c.sh("nadle generate build")
	result := c.verify("build",
		`build missing-dependency [made.txt] generate dependsOn "generate"`,
		`build undeclared-input [data/1 data/2 data/3 data/4] inputs "data"`,
		`build undeclared-input [odd [1].txt] inputs "odd \\[1\\].txt"`,
		`build undeclared-output [beside] outputs "beside"`,
		`build undeclared-output [dist/deep/out] outputs "dist"`)
	check.Contains(t, c.Shell("nadle build --verify --reporter agent").Expect(t, 1).Stdout,
		"× build read what it does not declare: data/1, data/2, data/3 and 1 more\n"+
			"  In nadle.config.yaml, add to inputs: \"data\"\n", "Verify: 1 task(s) with declarations checked, 5 problem(s).")

	text := c.Read("nadle.config.yaml")
	for _, f := range result.Findings {
		end := "] # " + f.Fix.Field
		text = strings.ReplaceAll(strings.Replace(text, end, ", "+f.Fix.Add+end, 1), "[, ", "[")
	}
	c.Write("nadle.config.yaml", text)
	check.Lines(t, c.verify("build").Verified, "build", "generate")
	c.verify("build --only")
	c.verify("build --no-cache")
	c.after("nadle build", upToDate)
	c.after("echo more >'odd [1].txt'", ran)
}

func TestVerifyKnowsWhatIsInAKey(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, `
-- package.json --
{ "name": "top", "workspaces": ["p/*"] }
-- nadle.config.ts --
import { Inputs, Outputs, packageScripts, tasks } from "nadle";
import fs from "node:fs";
packageScripts({ build: { dependsOn: "^build", inputs: Inputs.git(), outputs: Outputs.dirs("dist") } });
tasks.register("report", {
  run: () => fs.writeFileSync("report.txt", fs.readFileSync("p/core/dist/out") + fs.readFileSync("base.json")),
  inputs: [], outputs: [],
});
-- base.json --
-- p/plain/package.json --
{ "name": "plain" }
-- p/plain/index.js --
-- p/core/package.json --
{ "name": "core", "scripts": { "build": "mkdir -p dist; cat source >dist/out" } }
-- p/core/source --
-- p/ui/package.json --
{ "name": "ui", "dependencies": { "core": "*" },
  "scripts": { "build": "mkdir -p dist; cat ../core/dist/out >dist/out" } }
-- p/app/package.json --
{ "name": "app", "dependencies": { "ui": "*", "plain": "*" },
  "scripts": { "build": "mkdir -p dist; cat ../core/dist/out ../plain/index.js ../core/source .env >dist/out" } }
-- p/app/.gitignore --
.env
-- p/app/.env --
`)
	c.verify("build",
		`p:app:build undeclared-input [p/app/.env] inputs Inputs.files(".env*")`,
		`p:app:build undeclared-input [p/core/source] inputs Inputs.files("//p/core/source")`)
	c.verify("report",
		`report missing-dependency [p/core/dist/out] p:core:build dependsOn "p:core:build"`,
		`report undeclared-input [base.json] inputs Inputs.files("base.json")`,
		`report undeclared-output [report.txt] outputs Outputs.files("report.txt")`)
}

func TestVerifyGivesFixesThatSuitAllPackagesOfAScript(t *testing.T) {
	t.Parallel()
	const script = `"scripts": { "build": "mkdir -p dist; cat /dev/null %s >dist/out" } }`
	c := newCheckout(t, `
-- package.json --
{ "name": "top", "workspaces": ["p/*", "p/deep/*"] }
-- base.json --
-- p/app/index.html --
`)
	configure := func(dependsOn, inputs string) {
		const text = "scripts:\n  build: { dependsOn: [%s], inputs: [%s], outputs: [dist] }"
		c.Write("nadle.config.yaml", fmt.Sprintf(text, dependsOn, inputs))
	}
	c.Write("p/core/package.json", fmt.Sprintf(`{ "name": "core", `+script, "../../base.json"))
	c.Write("p/app/package.json",
		fmt.Sprintf(`{ "name": "app", "dependencies": { "core": "*" }, `+script, "index.html ../core/dist/out"))
	c.Write("p/deep/x/package.json", fmt.Sprintf(`{ "name": "x", `+script, "../../core/dist/out"))
	configure("", "")
	c.sh("nadle p:core:build")
	c.verify("build --max-workers 1",
		`p:app:build missing-dependency [p/core/dist/out] p:core:build dependsOn "^build"`,
		`p:app:build undeclared-input [p/app/index.html] inputs "index.html*"`,
		`p:core:build undeclared-input [base.json] inputs "//base.json"`,
		`p:deep:x:build missing-dependency [p/core/dist/out] p:core:build devDependencies "core"`)
	configure(`"^build"`, `"index.html*", "//base.json"`)
	c.sh(`sed -i 's/"x",/"x", "devDependencies": { "core": "*" },/' p/deep/x/package.json`)
	c.verify("build")
}

func TestVerifyEachKindOfTask(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, `
-- nadle.config.yaml --
tasks:
  first: { run: cp a first.out, inputs: [a], outputs: [first.out] }
  second: { run: cp b second.out, dependsOn: first, inputs: [b], outputs: [second.out] }
  third: { run: cat first.out, dependsOn: second, inputs: [], outputs: [] }
  bare: { run: cp a bare.out }
  observed: { run: cat a bare.out, inputs: auto, outputs: auto }
  format: { run: sed -i s/x/x/ a, inputs: [a], outputs: [] }
  linked: { run: cat link/file b, inputs: [link/*, "!b"], outputs: [] }
  renames: { run: rm -rf dist; mkdir new; cp a new; mv new dist, inputs: [a], outputs: [] }
  early: { run: cat late.out, inputs: [], outputs: [] }
  late: { run: cp a late.out, dependsOn: early, inputs: [a], outputs: [late.out] }
  history: { run: cat .git/HEAD, inputs: [], outputs: [] }
  fails: { run: exit 1, inputs: [], outputs: [] }
  skipped: { run: cat a, onlyIf: exit 1, inputs: [], outputs: [] }
  copies: { run: CopyTask, options: { from: a, into: copied }, inputs: [], outputs: [copied] }
-- a --
x
-- b --
-- late.out --
-- real/file --
`)
	c.sh("ln -s real link")
	c.verify("format third linked skipped", `third undeclared-input [first.out] first dependsOn "first"`)
	c.verify("bare observed", `observed missing-dependency [bare.out] bare dependsOn "bare"`)
	c.verify("renames", `renames undeclared-output [dist/a] outputs "dist"`)
	c.verify("late", `early missing-dependency [late.out] late inputs "!late.out"`)
	c.verify("history", `history undeclared-input [.git/HEAD] inputs auto`)
	c.verify("fails", `fails unverified [] it failed or did not run`)
	c.verify("copies", `copies undeclared-input [a] inputs "a"`)
	check.Contains(t, c.Shell("nadle --verify").Expect(t, 1).Stderr, "--verify needs the tasks")
	check.Contains(t, c.Shell("nadle first --verify --watch").Expect(t, 1).Stderr, "cannot go with --watch")
}
