package configsnapshot

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const monorepo = `
-- package.json --
{ "name": "top", "workspaces": ["packages/*"] }
-- package-lock.json --
{}
-- nadle.config.ts --
import { Inputs, Outputs, packageScripts, tasks } from "nadle";
tasks.register("build");
packageScripts({ build: { inputs: Inputs.files("in"), outputs: Outputs.files("out") } });
-- packages/body/package.json --
{ "name": "body" }
-- packages/body/in --
-- packages/body/nadle.config.ts --
import fs from "node:fs";
import { Inputs, Outputs, tasks } from "nadle";
tasks.register("build", {
  inputs: Inputs.files("in"), outputs: Outputs.files("out"),
  run: ({ context }) => fs.copyFileSync(context.workingDir + "/in", context.workingDir + "/out"),
});
-- packages/script/package.json --
{ "name": "script", "scripts": { "build": "cp in out" } }
-- packages/script/in --
`

// countNode puts a node on PATH that notes each start, and returns a function that takes the count.
func countNode(t *testing.T, project *harness.Project) func() int {
	node, err := exec.LookPath("node")
	check.NoError(t, err)
	project.Write("shim/node", "#!/bin/sh\necho >> '"+project.Path("starts")+"'\nexec '"+node+"' \"$@\"\n")
	project.Setenv("PATH", project.Path("shim")+":"+strings.TrimSpace(project.Shell("echo $PATH").Stdout))
	project.Write("starts", "")
	return func() int {
		defer project.Write("starts", "")
		return len(project.Read("starts"))
	}
}

func TestANewBinaryOrNodeEvaluatesAgain(t *testing.T) {
	project := harness.NewProject(t, monorepo)
	starts := countNode(t, project)
	own := filepath.Join(t.TempDir(), "nadle")
	install := func() { project.Shell("rm -f '"+own+"'; cp '"+harness.PlainBinary(t)+"' '"+own+"'").Expect(t, 0) }
	expect := func(after string, want int) {
		t.Helper()
		project.Shell("'"+own+"' --list").Expect(t, 0)
		if got := starts(); got != want {
			t.Fatalf("after %s Node started %d times, want %d", after, got, want)
		}
	}
	install()
	expect("nothing", 1)
	expect("a run", 0)
	install()
	expect("an upgrade", 1)
	project.Write("shim/node", project.Read("shim/node")+"# another version\n")
	expect("an upgrade of Node", 1)
	expect("a run", 0)
}

func TestABodyRunsFromTheStoredAndThePatchedBundle(t *testing.T) {
	project := harness.NewProject(t, monorepo)
	project.Write("packages/script/nadle.config.ts", "")
	project.Run("--list").Expect(t, 0)
	project.Write("packages/body/in", "text")
	project.Run("build").Expect(t, 0)
	project.Write("packages/body/nadle.config.ts",
		strings.Replace(project.Read("packages/body/nadle.config.ts"), `"/in"`, `"/package.json"`, 1))
	before := project.Read("packages/body/out")
	project.Run("build").Expect(t, 0)
	if after := project.Read("packages/body/out"); before != "text" || !strings.Contains(after, "body") {
		t.Errorf("built %q and then %q", before, after)
	}
}

func TestDoctorSaysWhyAndStoresNothing(t *testing.T) {
	project := harness.NewProject(t, monorepo)
	project.Run("--doctor")
	if _, err := os.Stat(project.Path("node_modules")); err == nil {
		t.Error("--doctor has stored something")
	}
	project.Write("packages/script/nadle.config.ts", "Math.random();")
	result := project.Run("--doctor")
	if !strings.Contains(result.Stdout+result.Stderr, "packages/script/nadle.config.ts calls Math.random()") {
		t.Error(result)
	}
}
