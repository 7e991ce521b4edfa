package pool

import (
	"flag"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestGoPlugins(t *testing.T) {
	withEachPool(t, `
const Act = goTask("rogue", "Act");
const act = (name, config) => tasks.register(name, { run: Act, options: { act: name }, ...config });
for (const name of ["exit", "panic", "late", "next", "fail"]) act(name);
act("hang", { timeout: 500 });
act("obey", { timeout: 500 });
act("look", { env: { CARGO: "tea" } });
tasks.register("again", { run: Act, options: () => ({ act: "look" }) });
tasks.register("cached", { run: Act, inputs: [], outputs: [] });
tasks.register("typo", { run: Act, options: { atc: "look" } });
tasks.register("unknown", { run: goTask("rogue", "Dance") });
tasks.register("impostor", { run: goTask("/bin/true", "Act") });
tasks.register("absent", { run: goTask("nowhere", "Act") });
`, func(t *testing.T, p project) {
		p.InstallProgram("test/pool/testdata/rogue", "rogue")

		result := p.Run("look", "again", "--reporter=agent", "--max-workers=1", "--", "aft").Expect(t, 0)
		check.InOrder(t, result.Stdout, "printed\nlogged look\n", `saw [tea] [] ["aft"]`, "DONE look", `saw [] [] ["aft"]`,
			"DONE again")
		if pids := p.pids("plugins"); len(slices.Compact(pids)) != 1 {
			t.Errorf("the plugin was not reused: %v", pids)
		}
		p.run(0, "late next")

		for task, cause := range map[string]string{
			"exit": "exited with code 0", "panic": "panic: overboard", "fail": "aground", "hang": "timed out after 500ms",
			"obey": "told",
		} {
			result := p.run(1, task)
			check.InOrder(t, result.Stdout, "printed", "logged "+task, "FAILED "+task)
			check.InOrder(t, result.Stderr, cause)
		}
		for task, cause := range map[string]string{
			"typo": "atc", "unknown": "Dance", "impostor": "did not start as a plugin", "absent": "nowhere",
		} {
			check.InOrder(t, p.run(1, task).Stderr, cause)
		}
		p.expectGone("escaped")
		p.expectGone("plugins")

		check.InOrder(t, p.run(0, "cached").Stdout, "DONE cached")
		check.InOrder(t, p.run(0, "cached").Stdout, "UP-TO-DATE cached")
		p.Shell("echo >> rogue")
		check.InOrder(t, p.run(0, "cached --why").Stdout, "rogue was changed", "DONE cached")
		check.Lacks(t, p.Shell("ls $TMPDIR").Stdout, "plugin")
	})
}

func TestTheExamplePlugin(t *testing.T) {
	t.Parallel()
	p := harness.NewProject(t)
	p.Shell("cp -R '"+harness.Root(t)+"/docs/go-plugin/.' . && rm -rf node_modules && "+
		"echo one two three > main.go").Expect(t, 0)
	p.InstallProgram("docs/go-plugin", "bin/tools")
	check.InOrder(t, p.Run("count", "--exclude=tools", "--reporter=agent").Expect(t, 0).Stdout,
		"Counted the words of 1 file(s)", "DONE count")
	check.InOrder(t, p.Read("words.txt"), "3 main.go")
}

var suspension = flag.Duration("suspend", 0, "how long the plugin stays stopped; a keepalive would give up after 40s")

func TestAPluginSurvivesCtrlZ(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `tasks.register("wait", { run: goTask("rogue", "Act"), options: { act: "wait" } });`)
	p.InstallProgram("test/pool/testdata/rogue", "rogue")
	run := p.start("wait")
	run.WaitForFile("waiting")
	run.Signal(syscall.SIGTSTP)
	run.WaitFor("the stop", func() bool { return state(p.pids("plugins")[0]) == "T" && state(run.PID()) == "T" })
	time.Sleep(*suspension)
	p.Write("go-on", "")
	run.Signal(syscall.SIGCONT)
	result := run.Wait().Expect(t, 0)
	check.Contains(t, result.Stdout, "DONE wait")
	check.Lacks(t, result.String(), "yamux")
}
