//go:build linux

package sandbox

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// escape leaves a grandchild in a session of its own that ignores signals.
const escape = `(setsid sh -c 'trap "" TERM INT HUP; : > "$TMPDIR/escaped"; exec sleep 50' >/dev/null 2>&1 &); ` +
	`until [ -e "$TMPDIR/escaped" ]; do sleep 0.01; done; `

func onEachKernel(t *testing.T, config string, test func(t *testing.T, p *project)) {
	t.Helper()
	t.Parallel()
	for _, k := range []kernel{full, weaker} {
		t.Run(string(k), func(t *testing.T) { test(t, confinable(t, config).on(k)) })
	}
}

func (p *project) expectNoSurvivors() {
	p.t.Helper()
	if left := p.survivors(); len(left) > 0 {
		p.t.Errorf("processes %v are still there", left)
	}
}

func TestNothingIsLeftBehind(t *testing.T) {
	onEachKernel(t, inYAML+fmt.Sprintf(`tasks:
  pass: { run: %q }
  note: { run: "(setsid sleep 50 >/dev/null 2>&1 & echo $! > daemon)" }
  fail: { run: %q }
  hang: { run: %q, timeout: 1000 }
  wait: { run: %q }
`, escape, escape+"exit 7", escape+"echo waiting; sleep 50",
		escape+"trap 'echo told; exit 0' TERM; echo waiting; sleep 50 & wait",
	), func(t *testing.T, p *project) {
		p.run(0, "pass --sandbox")
		check.Contains(t, p.run(1, "fail --sandbox"), "exit code 7")
		check.Contains(t, p.run(1, "hang --sandbox --cancel-grace=100"), "timed out after 1000ms")
		p.expectNoSurvivors()

		run := p.start("wait --sandbox --cancel-grace=2000")
		run.WaitForOutput("waiting")
		run.Signal(syscall.SIGINT)
		output := run.Wait().Expect(t, 130).Stdout
		if strings.Count(output, "told") != 1 || !strings.Contains(output, "CANCELED") {
			t.Errorf("the task was not told once, and canceled:\n%s", output)
		}
		p.expectNoSurvivors()

		run = p.start("wait --sandbox")
		run.WaitForOutput("waiting")
		run.Signal(syscall.SIGKILL)
		harness.Eventually(t, "nothing is left", func() bool { return len(p.survivors())+len(p.scratch()) == 0 })

		p.run(0, "note")
		daemon, err := strconv.Atoi(strings.TrimSpace(p.Read("daemon")))
		if err != nil || daemon <= 1 || len(p.survivors()) != 1 {
			t.Fatalf("no daemon is left without the sandbox either: %v", err)
		}
		_ = syscall.Kill(daemon, syscall.SIGKILL)
	})
}

func TestGuaranteesHoldInside(t *testing.T) {
	onEachKernel(t, `
fn("exit", () => { console.log("last words"); process.exit(0); });
fn("spin", () => { for (const end = Date.now() + 50_000; Date.now() < end;); }, { timeout: 300 });
fn("never", () => new Promise(() => {}));
fn("obey", ({ context }) => new Promise((resolve) => {
  context.signal.addEventListener("abort", () => resolve(console.log("told:", context.signal.reason.message)));
}), { timeout: 1000 });
fn("resume", async ({ context }) => {
  const { step = 0 } = (await context.checkpoint.load()) ?? {};
  console.log("step", step, "host", globalThis.used ?? "fresh");
  globalThis.used = "reused";
  context.progress(step, 2);
  await context.checkpoint.save({ step: step + 1 });
  if (step < 2) throw new Error("again");
}, { retries: 2 });
sh("streams", "cat; printf '\\0\\0\\0\\2){}\\n'; head -c 3000000 /dev/zero | tr '\\0' '~'; echo");
sh("mutiny", "kill -TERM $PPID; sleep 50");
sh("forge", "if echo > /proc/$PPID/fd/1; then echo reached; fi");
`, func(t *testing.T, p *project) {
		check.Contains(t, p.run(1, "exit spin never mutiny --parallel --continue --sandbox"), "last words",
			"exit failed: The Node process exited with code 0", "spin failed: Task timed out after 300ms", "never failed",
			"mutiny failed: Its sandbox exited with code 143")
		check.Contains(t, p.run(1, "obey --sandbox --cancel-grace=20000"), "told: Task timed out after 1000ms")
		output := p.run(0, "resume streams forge --sandbox")
		if n := strings.Count(output, "~"); n != 3000000 {
			t.Errorf("%d bytes of 3000000 arrived", n)
		}
		output = strings.ReplaceAll(output, "~", "")
		check.Contains(t, output, "step 0 host fresh", "step 1 host fresh", "step 2 host fresh", "\x00\x00\x00\x02){}")
		check.Lacks(t, output, "reached")
		p.expectNoSurvivors()
	})
}

func TestAStoppedSandboxIsNoticed(t *testing.T) {
	t.Parallel()
	// Only the weaker sandbox's worker can be stopped from inside. The command stays, since a
	// stop takes a moment to reach every thread, in which the worker could report its end.
	p := confinable(t, `sh("stop", "kill -STOP $PPID && sleep 20", { sandbox: true });`).on(weaker)
	check.Contains(t, p.run(1, "stop --heartbeat-interval=100 --silence-timeout=2000"), "Its sandbox was silent")
	p.expectNoSurvivors()
}

func TestHooksShareOneSandbox(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
const seen = [];
use({ name: "notes", hooks: {
  beforeAll() { process.env.FROM_HOOK = "ruby"; },
  afterTask({ task }) { seen.push(task.name); },
  afterAll() { fs.writeFileSync("notes", seen.join()); fs.writeFileSync("stray", ""); },
} });
sh("a", "echo hook gave $FROM_HOOK");
sh("b", "true");
`)
	check.Contains(t, p.run(0, "a b --sandbox --allow-write notes"), "hook gave ruby", "stray (created)")
	p.holds("notes", "a,b")
	p.lacks("stray")
	p.expectNoSurvivors()
}

func TestSuspendingFailsNoTask(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
sh("wait", "echo waiting; until grep -q go ../outside/secret; do sleep 0.05; done",
  { sandbox: { read: ["../outside/secret"] }, timeout: 50000 });
`)
	run := p.start("wait")
	run.WaitForOutput("waiting")
	run.Signal(syscall.SIGTSTP)
	run.WaitFor("the task has stopped", func() bool {
		return slices.ContainsFunc(p.survivors(), func(pid string) bool {
			stat, _ := os.ReadFile("/proc/" + pid + "/stat")
			return strings.Contains(string(stat), "(sh) T") || strings.Contains(string(stat), "(sleep) T")
		})
	})
	p.Write("../outside/secret", "go")
	run.WaitFor("the run has ended", func() bool {
		run.Signal(syscall.SIGCONT)
		return strings.Contains(run.Stdout(), "DONE")
	})
	run.Wait().Expect(t, 0)
}
