package output_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// packages is a project of 200 packages with the script lint, which runs lint.sh.
func packages(t *testing.T) *harness.Project {
	t.Helper()
	t.Parallel()
	p := harness.NewProject(t)
	p.Write("package.json", `{"name":"r","private":true,"workspaces":["apps/*"]}`)
	p.Write("package-lock.json", "{}")
	p.Write("nadle.config.yaml", "scripts: {lint: {}}")
	for i := range 200 {
		manifest := fmt.Sprintf(`{"name":"p%d","scripts":{"lint":"sh ../../lint.sh"}}`, i)
		p.Write(fmt.Sprintf("apps/p%d/package.json", i), manifest)
	}
	return p
}

func TestBriefTellsEachCauseOnceWithinEightKilobytes(t *testing.T) {
	p := packages(t)
	p.Write("lint.sh", `seq 300
case $PWD in
*/p7) echo "b.ts(1,1): error TS2: unlike the others";;
*) echo "$PWD/a.ts(3,5): error TS1: the same, after $$ms";;
esac
seq 300; exit 1`)
	result := p.Run("lint", "--brief", "--continue").Expect(t, 1)
	all := result.Stdout + result.Stderr
	check.Lines(t, matching(result.Stderr, `"sameCause":\d+`), `"sameCause":198`)
	if len(matching(result.Stdout, `^301: .*(TS1|TS2)`)) != 2 || len(matching(all, `^REPRO|^\{`)) != 4 || len(all) > 8000 {
		t.Errorf("%d bytes: %s", len(all), result)
	}

	p.Write("lint.sh", `echo "a.ts(1,5): error TS1: number $$ $(printf %0200d 0)"
seq -f "b.ts(%g,1): error TS2: a long story that goes on and on and on and on" 200; exit 1`)
	p.Setenv("GITHUB_ACTIONS", "true")
	result = p.Run("lint", "--brief", "--continue", "--filter", "p19*").Expect(t, 1)
	all = result.Stdout + result.Stderr
	told, untold := matching(all, `^FAILED apps.*`), matching(strings.Join(matching(all, `^FAILURES .*`), ""), `:lint`)
	if len(told) < 2 || len(told)+len(untold) != 11 || len(all) > 8000 {
		t.Errorf("%d bytes: %s", len(all), result)
	}
}

func TestBriefNamesEachTaskOnce(t *testing.T) {
	p := packages(t)
	check.Lines(t, matching(p.Run("--list", "--brief").Expect(t, 0).Stdout, `.*lint.*`), "lint 200")
	got := p.Run("--capabilities", "--brief").Expect(t, 0).Stdout
	if !strings.Contains(got, `"tasks":[{"name":"lint","count":200}]`) || !strings.Contains(got, `"exact"`) ||
		len(got) > 4000 {
		t.Errorf("%d bytes: %s", len(got), got)
	}
}

func TestReproNamesARootTaskThatAnotherWouldHide(t *testing.T) {
	p := packages(t)
	p.Write("package.json", `{"name":"r","private":true,"workspaces":["apps/*"],"scripts":{"lint":"false"}}`)
	p.Write("nadle.config.yaml", `scripts: {lint: {}, "//#lint": {}}`)
	check.Lines(t, matching(p.Run("root:lint", "--brief").Expect(t, 1).Stdout, "^REPRO.*"), "REPRO nadle root:lint")
}

func TestGitHubGetsDiagnosticsAndASummary(t *testing.T) {
	p := project(t, `sh("pass", "true"); sh("fail", "echo 'src/a.c:3:5: error: a | <b>'; exit 1", { workingDir: "app" });`)
	p.Write("app/src/a.c", "")
	p.Setenv("GITHUB_ACTIONS", "true")
	p.Setenv("GITHUB_WORKSPACE", p.Dir)
	p.Setenv("GITHUB_STEP_SUMMARY", p.Path("summary.md"))
	for _, flag := range []string{"--reporter=default", "--reporter=agent", "--brief"} {
		p.Write("summary.md", "earlier\n")
		check.Lines(t, matching(p.Run("pass", "fail", flag).Expect(t, 1).Stdout, "^::.*"),
			"::error title=Task fail failed,file=app/src/a.c,line=3,col=5::error: a | <b>")
		check.Lines(t, p.Normalize(p.Read("summary.md")), "earlier", "### Nadle: FAILED in <time> (done 1 failed 1)",
			"| Task | Outcome | Time | Detail |", "|---|---|--:|---|",
			"| ` fail ` | failed | <time> | ` app/src/a.c:3: error: a \\| <b> ` |", "| ` pass ` | done | <time> |  |")
	}
}

func TestAMaskedSecretIsOnlyInItsCommand(t *testing.T) {
	p := project(t, `
sh("login", "printf ::add-mask::hun; printf 'ter22\\n'; echo is $TOKEN");
sh("deploy", "seq 500; echo error: $TOKEN; seq 500; exit 1", { dependsOn: "login" });
sh("early", "echo $TOKEN; echo ::add-mask::$TOKEN; echo ::add-mask::log");`)
	p.Setenv("TOKEN", "hunter22")
	p.Setenv("GITHUB_ACTIONS", "true")
	for _, flag := range []string{
		"--output-style=stream", "--output-style=prefixed", "--output-style=grouped", "--reporter=agent", "--brief",
		"--log-level=error",
	} {
		result := p.Run("deploy", flag, "--events=events").Expect(t, 1)
		check.Lines(t, matching(result.Stdout+result.Stderr+p.Read("events"), ".*hunter22.*"), "::add-mask::hunter22")
	}
	p.Run("early").Expect(t, 0)
	for task, want := range map[string]string{"login": "is ***", "deploy": "error: ***", "early": "***"} {
		log := p.Run("--logs", task, "--log-level=debug").Expect(t, 0).Stdout
		if strings.Contains(log, "hunter22") || !strings.Contains(log, "\n"+want+"\n") {
			t.Errorf("the log of %s is:\n%s", task, log)
		}
	}
}

func TestNoInvisibleCharacterMakesAWorkflowCommand(t *testing.T) {
	p := project(t, `sh("forge", "cat forgeries");`)
	var forgeries string
	invisible := []string{"\x00", "\x01", "\x1f", "\x7f", "\u0080", "\u00ad", "\u200b", "\u2060", "\ufeff", "\ufe0f"}
	for _, c := range invisible {
		forgeries += strings.ReplaceAll("_::error::x\n:_:error::x\n a #_#[error]x\n a ##_[error]x\n", "_", c)
	}
	check.NoError(t, os.WriteFile(p.Path("forgeries"), []byte(forgeries+"\x1b[0m::error::x\n"), 0o666))
	p.Setenv("GITHUB_ACTIONS", "true")
	for _, args := range [][]string{{"forge", "--output-style=grouped"}, {"--logs=forge", "--reporter=agent"}} {
		got := p.Run(args...).Expect(t, 0).Stdout
		for _, c := range invisible {
			got = strings.ReplaceAll(got, c, "")
		}
		check.Lines(t, matching(got, `^\s*::error.*|##\[.*`))
		if strings.Count(got, "error") != 4*len(invisible)+1 {
			t.Errorf("%v lost lines:\n%s", args, got)
		}
	}
}

func TestASecretLeavesTheLogOfATaskThatWasAlreadyRunning(t *testing.T) {
	p := project(t, `
const wait = "touch $NAME.began; until grep -q 'was maske[d]' events; do sleep 0.02; done; echo error: $TOKEN";
sh("login", "until [ -e a.began -a -e b.began ]; do sleep 0.02; done; echo ::add-mask::$TOKEN");
sh("passes", wait, { env: { NAME: "a" }, inputs: Inputs.files("package.json"), outputs: [] });
sh("fails", wait + "; seq 500; exit 1", { env: { NAME: "b" } });`)
	p.Setenv("TOKEN", "hunter22")
	result := p.Run("login", "passes", "fails", "--parallel", "--concurrency=3", "--continue", "--events=events")
	check.Lacks(t, result.Expect(t, 1).Stdout+result.Stderr, "hunter22")
	for _, task := range []string{"passes", "fails"} {
		check.Contains(t, p.Run("--logs", task).Expect(t, 0).Stdout, "error: ***")
	}
	check.Contains(t, p.Run("passes", "--brief").Expect(t, 0).Stdout, "up-to-date 1")
}

func TestNoFlagPushesBriefPastEightKilobytes(t *testing.T) {
	p := packages(t)
	p.Write("lint.sh", "seq -f %0200g 60")
	brief := func(code int, args ...string) string {
		t.Helper()
		result := p.Run(append(args, "--brief")...).Expect(t, code)
		if size := len(result.Stdout + result.Stderr); size > 8000 {
			t.Errorf("%v prints %d bytes: %s", args, size, result)
		}
		return result.Stdout + result.Stderr
	}
	check.Contains(t, brief(0, "lint", "--why", "--summary"), "why apps:p0:lint", "tasks omitted", "done 200")
	check.InOrder(t, brief(0, "--logs", "lint"), "\n1: 0", "lines omitted", "the logs of 199 tasks omitted")
	check.InOrder(t, brief(0, "--logs", "apps:p1:lint", "--lines", "50"), "lines omitted", "\n60: 0")

	p.Shell("rm nadle.config.yaml").Expect(t, 0)
	p.Write("nadle.config.mjs", `import { tasks } from "nadle";
tasks.register("throws", () => { throw new Error("first " + "word ".repeat(9000)); });`)
	check.Contains(t, brief(1, "throws", "--stacktrace"), "first word", "nadle.config.mjs:2")
}

func TestTimeoutDoesNotBoundAService(t *testing.T) {
	p := project(t, `
sh("api", "sleep 0.3; echo up; sleep 100", { service: { ready: { log: "up" } } });
sh("e2e", "true", { dependsOn: "api", timeout: 60000 });`)
	check.Contains(t, p.Run("e2e", "--timeout=10ms", "--brief").Expect(t, 0).Stdout, "done 2")
}
