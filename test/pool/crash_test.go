package pool

import (
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestACrashFailsItsTaskAndIsRetriedOnANewProcess(t *testing.T) {
	withEachPool(t, `
const crashes = {
  zero: () => process.exit(0),
  seven: () => process.exit(7),
  abort: () => process.abort(),
  killed: () => process.kill(process.pid, "SIGKILL"),
  memory: () => { const all = []; for (;;) all.push(new Array(1e5).fill(1.5)); },
  worker: () => { process.kill(process.ppid, "SIGKILL"); return sleep(60000); },
  garbage: () => { fs.writeSync(4, Buffer.alloc(64, 0xff)); return sleep(60000); }
};
for (const [name, crash] of Object.entries(crashes)) {
  fn(name, () => { note(name + ".pids", process.pid); console.log("last words"); return crash(); }, { retries: 1 });
}
sh("command", "echo $$ >> command.pids; echo last words; kill -SEGV $$", { retries: 1 });
sh("parricide", "echo $$ >> parricide.pids; kill -STOP $PPID; ./await-state $PPID T; " +
  "echo last words; kill -9 $PPID; sleep 60", { retries: 1 });
fn("recovers", () => {
  const victim = [process.ppid, process.pid][attempt() - 1];
  if (!victim) return;
  process.kill(victim, "SIGKILL");
  return sleep(60000);
}, { retries: 2 });
`, func(t *testing.T, p project) {
		p.Setenv("NODE_OPTIONS", "--max-old-space-size=48")
		for task, cause := range map[string]string{
			"zero": "code 0", "seven": "code 7", "abort": "SIGABRT", "killed": "SIGKILL", "memory": "out of memory",
			"worker": "worker was killed by SIGKILL", "garbage": "Task garbage failed", "command": "SIGSEGV",
			"parricide": "worker was killed by SIGKILL",
		} {
			result := p.run(1, task)
			check.InOrder(t, result.Stdout, "last words", "last words", "FAILED "+task, "(done 0 failed 1)")
			record := result.Stderr[strings.LastIndex(result.Stderr, `{"errorCode"`):]
			check.InOrder(t, record, cause, `"task":"`+task+`"`)
			if pids := p.pids(task + ".pids"); len(slices.Compact(pids)) != 2 {
				t.Errorf("%s ran in %v, want two processes", task, pids)
			}
			p.expectGone(task + ".pids")
		}
		if result := p.run(0, "recovers"); result.Stderr != "" || !strings.HasPrefix(result.Stdout, "DONE recovers") {
			t.Errorf("a retry must print nothing of ours:\n%s", result)
		}
	})
}

func TestATimeoutKillsTheTreeBeforeTheRetry(t *testing.T) {
	withEachPool(t, `
const hang = (name, how) => fn(name, () => {
  if (attempt() > 1) return console.log("left:", alive("escaped"));
  note("escaped", process.pid);
  escape();
  how();
}, { timeout: 2000, retries: 1 });
hang("spin", () => { for (;;); });
hang("block", () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));
sh("stubborn", "./escape; echo $$ >> escaped; trap '' TERM; while :; do sleep 1; done", { timeout: 2000 });
`, func(t *testing.T, p project) {
		for _, task := range []string{"spin", "block"} {
			p.Write("attempts", "")
			check.InOrder(t, p.run(0, task+" --cancel-grace=50").Stdout, "left: 0", "DONE "+task)
		}
		check.InOrder(t, p.run(1, "stubborn").Stderr, "Task timed out after 2000ms.")
		p.expectGone("escaped")
	})
}

func TestATimeoutDoesNotCountTheStartOfAHost(t *testing.T) {
	withEachPool(t, `
await sleep(1200); // Each host takes longer to load this config than the task may take.
fn("quick", () => {}, { timeout: 1000, isolation: "fresh" });
`, func(_ *testing.T, p project) { p.run(0, "quick") })
}

func TestAPromiseThatCannotSettleFailsAtOnce(t *testing.T) {
	withEachPool(t, `
fn("never", () => new Promise(() => {}));
fn("second", () => attempt() < 2 ? new Promise(() => {}) : undefined, { retries: 1 });
`, func(t *testing.T, p project) {
		check.InOrder(t, p.run(1, "never").Stderr, "Task never failed:", "settle")
		check.InOrder(t, p.run(0, "second").Stdout, "DONE second")
	})
}

func TestASilentWorkerIsReplaced(t *testing.T) {
	withEachPool(t, `
sh("mute", "./escape; echo $PPID >> escaped; echo last words; kill -STOP $PPID; sleep 60");
sh("once", "[ -e stopped ] || { : > stopped; kill -STOP $PPID; sleep 60; }", { retries: 1 });
// It blocks its host until its worker has sent heartbeats for longer than it may be silent.
const heartbeats = () => fs.readFileSync("events", "utf8").split("\n").filter((line) => /heartbeat.*:busy/.test(line));
fn("busy", () => {
  while (heartbeats().length < 30) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
});
`, func(t *testing.T, p project) {
		const limits = " --heartbeat-interval=100 --silence-timeout=1900"
		result := p.run(1, "mute"+limits)
		check.InOrder(t, result.Stdout, "last words", "FAILED mute")
		check.InOrder(t, result.Stderr, "Task mute failed: Its worker was silent for 2000ms")
		p.expectGone("escaped")
		p.run(0, "once busy --parallel --events=events"+limits)
	})
}

func TestATaskLeavesNothingForTheNext(t *testing.T) {
	withEachPool(t, `
import net from "node:net";
const leftovers = {
  env: () => { process.env.LEFTOVER = "1"; delete process.env.HOME; process.chdir("/"); process.exitCode = 9; },
  timer: () => { setInterval(() => console.log("tick"), 1); },
  quiet: () => { setTimeout(() => { throw new Error("late"); }, 30).unref(); },
  late: () => { setTimeout(() => { throw new Error("late"); }, 30); },
  rejection: () => { sleep(30).then(() => { throw new Error("late"); }); },
  quit: () => { setTimeout(() => process.exit(3), 30); },
  server: () => { net.createServer().listen(0, "127.0.0.1"); }
};
for (const [name, run] of Object.entries(leftovers)) {
  fn(name, run);
  fn("after-" + name, async () => {
    // Timers fire in order, so in a reused host this one follows all that were left.
    await sleep(31);
    const servers = process.getActiveResourcesInfo().filter((kind) => kind.startsWith("TCP"));
    const changed = process.env.LEFTOVER || !process.env.HOME || !fs.existsSync("package.json");
    if (changed || servers.length) throw new Error("the host is dirty");
  }, { dependsOn: name });
}
`, func(t *testing.T, p project) {
		result := p.run(0, "after-*")
		check.InOrder(t, result.Stdout, "(done 14)")
		_, afterTimer, _ := strings.Cut(result.Stdout, "DONE timer")
		check.Lacks(t, afterTimer+result.Stderr, "tick", "Error")
	})
}

// expectReuse runs each task with a probe after it, and checks whether the two shared a host.
func expectReuse(t *testing.T, config string, reused map[string]bool) {
	t.Helper()
	t.Parallel()
	p := newProject(t, 1, config+`
for (const [name, task] of Object.entries(cases)) {
  const { run, options } = typeof task === "function" ? { run: task } : task;
  const body = () => { note(name + ".pids", process.pid); return run(); };
  fn(name, options ? { run: body } : body, options && { options });
  fn("probe-" + name, () => note(name + ".pids", process.pid));
}
`)
	line := ""
	for name := range reused {
		line += name + " probe-" + name + " "
	}
	p.run(0, line)
	for name, want := range reused {
		if pids := p.pids(name + ".pids"); (pids[0] == pids[1]) != want {
			t.Errorf("%s and the next task ran in %v; want one host: %t", name, pids, want)
		}
	}
}

func TestPendingWorkOnOtherThreadsRetiresAHost(t *testing.T) {
	expectReuse(t, `
import crypto from "node:crypto";
import zlib from "node:zlib";
import { promisify } from "node:util";
const cases = {
  hash: () => { crypto.pbkdf2("a", "b", 1e8, 64, "sha512", () => {}); },
  pack: () => { zlib.brotliCompress(crypto.randomBytes(2e7), () => {}); },
  wait: () => { Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60000); },
  finished: async () => {
    await promisify(zlib.gunzip)(await promisify(zlib.gzip)(zlib.gzipSync(crypto.randomBytes(1e5))));
    await promisify(crypto.pbkdf2)("a", "b", 1, 8, "sha512");
    await crypto.subtle.digest("SHA-256", Buffer.of(1));
  }
};`, map[string]bool{"hash": false, "pack": false, "wait": false, "finished": true})
}

func TestWhatAnOptionsFunctionLeavesRetiresAHost(t *testing.T) {
	expectReuse(t, `
const cases = {
  untidy: { run() {}, options: () => { setTimeout(() => {}, 60000); return {}; } },
  neat: { run() {}, options: () => sleep(1).then(() => ({})) }
};`, map[string]bool{"untidy": false, "neat": true})
}

func TestChangedStandardStreamsRetireAHost(t *testing.T) {
	expectReuse(t, `
const cases = {
  read: () => new Promise((resolve) => process.stdin.on("end", resolve).resume()),
  close: () => fs.closeSync(1),
  encode: () => { process.stdout.setDefaultEncoding("hex"); },
  indent: () => console.group(),
  harmless: () => { console.group(process.stdin.isTTY); console.groupEnd(); }
};`, map[string]bool{"read": false, "close": false, "encode": false, "indent": false, "harmless": true})
}

func TestHostsAreReusedUnlessFreshOrTooLarge(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `
const kept = [];
for (const name of ["a", "b", "c", "d"]) fn(name, () => note("hosts", process.pid));
fn("fresh", () => note("hosts", process.pid), { isolation: "fresh" });
fn("grow", () => { kept.push(Buffer.alloc(150e6, 1)); note("hosts", process.pid); });
`)
	p.run(0, "a b fresh c grow d --max-host-memory=150")
	hosts := p.pids("hosts")
	shared := hosts[0]
	if hosts[1] != shared || hosts[2] == shared || hosts[3] != shared || hosts[4] != shared || hosts[5] == shared {
		t.Errorf("hosts %v: only the third and the last should differ from the first", hosts)
	}
	p.expectGone("hosts")
}

func TestIdleWorkersTakeTurns(t *testing.T) {
	t.Parallel()
	p := newProject(t, 3, `for (let i = 0; i < 6; i++) sh("t" + i, "echo $PPID >> workers");`)
	p.run(0, "t* --min-workers=3")
	workers := p.pids("workers")
	if !slices.Equal(workers[:3], workers[3:]) || len(slices.Compact(slices.Sorted(slices.Values(workers)))) != 3 {
		t.Errorf("workers %v, want three in turn", workers)
	}
	p.expectGone("workers")
}

func TestAReplacedBinaryStillGivesWorkers(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `sh("upgrade", "[ -e own ] && rm own && kill -9 $PPID; true", { retries: 1 });`)
	check.InOrder(t, p.Shell(`cp "$(command -v nadle)" own && ./own upgrade --reporter=agent`).Expect(t, 0).Stdout,
		"DONE upgrade")
}

func TestATaskMayHandleItsOwnUncaughtErrors(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `
const raise = () => setTimeout(() => { throw new Error("mine"); });
const reject = () => Promise.reject(new Error("mine"));
const handle = (name, event, cause) => fn(name, () => new Promise((resolve) => {
  process.once(event, () => setTimeout(resolve));
  cause();
}));
handle("thrown", "uncaughtException", raise);
handle("rejected", "unhandledRejection", reject);
handle("promoted", "uncaughtException", reject);
handle("unheard", "unhandledRejection", raise);
handle("ignored", "other", reject);
`)
	p.run(0, "thrown rejected promoted")
	for _, task := range []string{"unheard", "ignored"} {
		check.InOrder(t, p.run(1, task).Stderr, "Task "+task+" failed: mine")
	}
}

func TestAClosedStdoutIsNoticedWhileOutputIsHeld(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--reporter=agent", "--output-style=grouped"} {
		p := newProject(t, 1, `sh("held", "echo held; : > running; sleep 600");`)
		run, output := p.startPiped("held " + flag)
		run.WaitForFile("running")
		_ = output.Close()
		if result := run.Wait().Expect(t, 141); result.Stderr != "" {
			t.Errorf("with %s it said: %s", flag, result.Stderr)
		}
	}
}

func TestAPluginsLastWritesAreFinished(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `
import { use } from "nadle";
use({ name: "report", hooks: { afterAll() {
  fs.createWriteStream("streamed").end("whole");
  sleep(20).then(() => fs.promises.writeFile("floated", "whole"));
} } });
fn("work", () => {});
`)
	p.run(0, "work")
	check.InOrder(t, p.Read("streamed")+p.Read("floated"), "wholewhole")
}

func TestAfterAllGetsTheCauseOfAFailure(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `
import { use } from "nadle";
use({
  name: "report", hooks: { afterAll: ({ error }) => note("cause", "<" + error.cause.message + ">" + error.cause.stack) }
});
fn("work", function culprit() { throw new Error("boom"); });
`)
	p.run(1, "work")
	check.InOrder(t, p.Read("cause"), "<boom>", "culprit")
}
