package pool

import (
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestAFailureLeavesNoGrandchild(t *testing.T) {
	withEachPool(t, `
sh("command", "./escape; exit 1");
fn("function", () => { escape(); throw new Error("aground"); });
sh("hopper", "cat > hop <<'E'\necho $$ >> escaped\n[ $1 -lt 500 ] && setsid sh hop $(($1 + 1)) &\nE\nsh hop 0; exit 1");
`, func(_ *testing.T, p project) {
		for _, task := range []string{"command", "function", "hopper"} {
			p.run(1, task)
			p.expectGone("escaped")
		}
	})
}

func TestAFailureCancelsTheOthersCooperatively(t *testing.T) {
	t.Parallel()
	p := newProject(t, 4, `
const cached = (name) => ({ inputs: Inputs.files("package.json"), outputs: Outputs.files(name + ".out") });
sh("command", "trap 'echo command told; exit 0' TERM; ./escape; : > command.out; [ -e calm ] || sleep 60 & wait",
  cached("command"));
fn("function", async ({ context }) => {
  const told = new Promise((resolve) => context.signal.addEventListener("abort", resolve));
  note("function.out");
  if (!fs.existsSync("calm")) await Promise.race([told, sleep(60000)]).then(() => console.log("function told"));
}, cached("function"));
fn("storm", async () => { await until("command.out"); await until("function.out"); throw new Error("hail"); });
fn("later", () => note("later"), { dependsOn: "command" });
`)
	result := p.run(1, "later function storm --parallel --cancel-grace=2000")
	check.InOrder(t, result.Stdout, "command told", "CANCELED command")
	check.InOrder(t, result.Stdout, "function told", "CANCELED function")
	check.Lacks(t, result.Stdout, "DONE", "later")
	p.expectGone("escaped")

	p.Write("calm", "")
	p.Write("escaped", "")
	check.InOrder(t, p.run(0, "command function").Stdout, "DONE command", "DONE function")
	p.expectSpared("escaped")
}

func TestATaskThatExitsWithZeroOnACancelSavesNothing(t *testing.T) {
	withEachPool(t, `
sh("meek", "trap 'exit 0' TERM; : > out; [ -e calm ] || sleep 60 & wait", {
  inputs: Inputs.files("package.json"), outputs: Outputs.files("out")
});
`, func(t *testing.T, p project) {
		run := p.start("meek")
		run.WaitForFile("out")
		run.Signal(syscall.SIGTERM)
		check.InOrder(t, run.Wait().Expect(t, 143).Stdout, "CANCELED meek")
		p.Write("calm", "")
		check.InOrder(t, p.run(0, "meek").Stdout, "DONE meek")
	})
}

func TestADaemonIsSparedAndNeverWaitedForOrHeard(t *testing.T) {
	const chatter = `trap '' PIPE; echo $$ >> daemons; until [ -e later ]; do sleep 0.01; done; ` +
		`echo ghost; echo >> spoke; exec sleep 120`
	withEachPool(t, `
const chatter = `+"`"+chatter+"`"+`;
sh("command", 'sh -c "$CHATTER" & until [ -s daemons ]; do sleep 0.01; done; echo so far', {
  env: { CHATTER: chatter }
});
fn("function", async () => {
  spawn("sh", ["-c", chatter], { stdio: "inherit" });
  while (alive("daemons") < 2) await sleep(10);
  console.log("so far");
});
fn("later", async () => {
  note("later");
  await until("spoke");
  while (fs.readFileSync("spoke").length < 2) await sleep(10);
  if (attempt() === 1) { process.kill(process.ppid, "SIGKILL"); await sleep(60000); }
  escape();
  throw new Error("aground");
}, { retries: 1 });
`, func(t *testing.T, p project) {
		result := p.run(1, "command function later")
		check.InOrder(t, result.Stdout, "so far", "DONE command", "so far", "DONE function", "FAILED later")
		check.Lacks(t, result.Stdout, "ghost")
		p.expectGone("escaped")
		p.expectSpared("daemons")
	})
}

func TestAWorkerThatIsAskedToEndIsNamedAndTakesItsTree(t *testing.T) {
	withEachPool(t, `sh("mutiny", "./escape; kill -TERM $PPID; sleep 60");`, func(t *testing.T, p project) {
		check.InOrder(t, p.run(1, "mutiny").Stderr, "Task mutiny failed: Its worker was killed by SIGTERM.")
		p.expectGone("escaped")
	})
}

func TestAnOrphanIsReapedWhileItsTaskRuns(t *testing.T) {
	withEachPool(t, `
const reaped = "while kill -0 $(cat escaped) 2>/dev/null; do sleep 0.01; done";
sh("wait", "for round in 1 2 3; do ./escape; kill -9 $(cat escaped); " + reaped + "; rm escaped; done");
`, func(_ *testing.T, p project) { p.run(0, "wait") })
}

func TestWhatAConfigStartsEndsWithTheRun(t *testing.T) {
	withEachPool(t, `
escape();
fn("a", () => {});
fn("b", () => {});
`, func(_ *testing.T, p project) {
		p.run(0, "a b")
		p.expectGone("escaped")
	})
}

const stubborn = `
fn("stubborn", () => { escape(); note("escaped", process.pid + " " + process.ppid); note("running"); for (;;); });
`

func TestASignalCancelsTheRun(t *testing.T) {
	withEachPool(t, stubborn, func(t *testing.T, p project) {
		for name, signal := range map[string]syscall.Signal{
			"SIGINT": syscall.SIGINT, "SIGTERM": syscall.SIGTERM, "SIGHUP": syscall.SIGHUP,
		} {
			p.Shell("rm -f running")
			run := p.start("stubborn --cancel-grace=50")
			run.WaitForFile("running")
			run.SignalGroup(signal)
			result := run.Wait().Expect(t, 128+int(signal))
			check.InOrder(t, result.Stdout, "CANCELED stubborn")
			check.InOrder(t, result.Stderr, name+" while running stubborn.")
			p.expectGone("escaped")
		}
	})
}

func TestASecondSignalSkipsTheGrace(t *testing.T) {
	withEachPool(t, `
sh("deaf", "./escape; trap ': > told' TERM; : > running; while :; do sleep 0.05; done");
`, func(t *testing.T, p project) {
		run := p.start("deaf --cancel-grace=600000")
		run.WaitForFile("running")
		run.Signal(syscall.SIGINT)
		run.WaitForFile("told")
		run.Signal(syscall.SIGINT)
		check.InOrder(t, run.Wait().Expect(t, 130).Stdout, "CANCELED deaf")
		p.expectGone("escaped")
	})
}

func TestNothingOutlivesAKilledCoordinator(t *testing.T) {
	withEachPool(t, stubborn+`
sh("daemon", "./escape");
sh("stopper", "./escape; echo $PPID >> escaped; kill -STOP $PPID; : > running; sleep 60");
`, func(t *testing.T, p project) {
		for _, tasks := range []string{"daemon stubborn", "stopper"} {
			p.Shell("rm -f running")
			run := p.start(tasks)
			run.WaitForFile("running")
			run.Signal(syscall.SIGKILL)
			// The workers hold stderr, so this also waits for them.
			run.Wait()
		}
		for _, pid := range p.pids("escaped") {
			harness.Eventually(t, "the end of a process", func() bool { return state(pid) == "" })
		}
	})
}

func TestSuspendingTheRunFailsNoTask(t *testing.T) {
	withEachPool(t, `
sh("patient", "echo $$ > pid; : > running; until [ -e resumed ]; do sleep 0.01; done", { timeout: 3000 });
`, func(t *testing.T, p project) {
		run := p.start("patient --heartbeat-interval=100 --silence-timeout=1900")
		run.WaitForFile("running")
		run.Signal(syscall.SIGTSTP)
		run.WaitFor("the run to stop", func() bool { return state(run.PID()) == "T" })
		// A shell that is stopped in the middle of a vfork shows as D.
		run.WaitFor("the task to stop", func() bool { now := state(p.pids("pid")[0]); return now == "T" || now == "D" })
		// The timeout is longer than the worker's allowed silence, so both pass.
		p.outlast("sleep 60", "{ timeout: 3000 }", "", "timed out after 3000ms")
		p.Write("resumed", "")
		run.Signal(syscall.SIGCONT)
		check.InOrder(t, run.Wait().Expect(t, 0).Stdout, "DONE patient")
	})
}
