package script_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestOutputKeepsItsOrder(t *testing.T) {
	t.Parallel()
	p := config(t, `
		tasks.register("mix", async ({ context }) => {
			for (let i = 0; i < 50; i++) { console.log("a"); console.error("b"); context.logger.warn("%s", "c"); }
			await ExecTask.run({ context, options: { command: "echo", args: "d" } });
			fs.writeSync(1, "e\n");
			process.kill(process.pid, "SIGCONT");
		});
		tasks.register("piped", async () => {
			await (await import("stream/promises")).pipeline(["a\n"], process.stdout);
			await new Promise((resolve) => process.stdout.end("b\n", resolve));
			console.log("c");
		});
		tasks.register("huge", ({ context }) => context.logger.log("12345678\n".repeat(50000) + "end"));`).mustLoad()
	p.expect("mix", strings.Repeat("out:a\nerr:b\nwarn:c\n", 50)+"out:d", "out:e", "debug:flush")
	p.expect("piped", "out:a", "out:b", "out:c")
	p.expect("huge", strings.Repeat("log:12345678\n", 50000)+"log:end")
}

func TestAttemptsThatEndBadly(t *testing.T) {
	t.Parallel()
	cases := map[string][2]string{
		"exit": {`console.log("bye"); process.exit(0)`,
			"out:bye\nfailed:The Node process exited with code 0 before the task finished."},
		"killed": {`process.kill(process.pid, "SIGKILL")`,
			"debug:flush\nfailed:The Node process was killed by SIGKILL before the task finished."},
		"never": {`await new Promise(() => {})`, "failed:The task awaits a promise that can never settle."},
		"unrefd": {`await new Promise((r) => setTimeout(r, 1e6).unref())`,
			"failed:The task awaits a promise that can never settle."},
		"uncaught": {`setTimeout(() => { throw new Error("late") }); await new Promise((r) => setTimeout(r, 1e6))`,
			"failed:late"},
		"unhandled": {`Promise.reject("no"); await new Promise((r) => setTimeout(r, 1e6))`, "failed:no"},
		"nothing":   {`throw undefined`, "failed:undefined"},
		"garbage": {`fs.writeSync(4, Buffer.of(0, 0, 1, 0))`,
			"failed:The Node process wrote to descriptor 4, which is nadle's, before the task finished."},
		"closed": {`fs.closeSync(4)`,
			"failed:The Node process closed descriptor 4, which is nadle's, before the task finished."},
		"full": {`await context.checkpoint.save({ a: 1 })`, "failed:the disk is full"},
	}
	var source strings.Builder
	for name, c := range cases {
		fmt.Fprintf(&source, "tasks.register(%q, async ({ context }) => { %s });\n", name, c[0])
	}
	p := config(t, source.String()).mustLoad()
	for name, c := range cases {
		p.expect(name, c[1])
	}
	p.expect("never", cases["never"][1])
	p.expect("never", cases["never"][1])
}

func TestLeftoversSpendTheHost(t *testing.T) {
	t.Parallel()
	dirty := []string{
		`setTimeout(() => process.exit(3))`,
		`setImmediate(() => { for (;;); })`,
		`setInterval(() => {}, 1e6).unref()`,
		`net.createServer().listen(0, "127.0.0.1").unref()`,
		`fs.watch(".").unref()`,
		`void (async () => { for (let i = 0; i < 1e6; i++) await fs.promises.stat("."); })()`,
		`child.spawn("cat")`,
		`process.on("SIGUSR2", () => {})`,
		`for await (const _ of process.stdin) throw new Error("input")`,
		`console.log = () => {}`,
		`process.stdout.write = () => true`,
		`void (async () => { for (let i = 0; i < 99; i++) await 0; setInterval(() => {}, 1e6); })()`,
	}
	clean := []string{
		``,
		`await new Promise((r) => setTimeout(r, 1)); clearTimeout(setTimeout(() => {}, 1e6)); ` +
			`await new Promise(setImmediate)`,
		`await fs.promises.readFile("nadle.config.ts"); await new Promise((r) => fs.stat(".", r))`,
		`await new Promise((r) => child.exec("true", r)); child.execSync("true")`,
		`const s = net.createServer(); await new Promise((r) => s.listen(0, "127.0.0.1", r)); ` +
			`await new Promise((r) => s.close(r))`,
		`await ExecTask.run({ context, options: { command: "true" } })`,
		`Promise.reject(new Error("late"))`,
		`for (let i = 1; i <= 1000; i++) context.progress(i, 1000)`,
		`process.env.X = "1"; process.env = {}; process.chdir("/"); process.umask(0o777); process.exitCode = 3`,
	}
	source := `import net from "node:net"; import child from "node:child_process";
		const state = () =>
			JSON.stringify([Object.entries(process.env).sort(), process.cwd(), process.umask(), process.exitCode]);
		const first = state();
		tasks.register("same", () => console.log(state() === first));`
	for i, body := range append(dirty, clean...) {
		source += fmt.Sprintf("tasks.register('t%d', async ({ context }) => { %s });\n", i, body)
	}
	p := config(t, source).mustLoad()
	for i, body := range append(dirty, clean...) {
		p.expect(fmt.Sprint("t", i))
		if got, want := p.host.Reusable(), i >= len(dirty); got != want {
			t.Errorf("after %s: reusable is %v", body, got)
		}
	}
	p.expect("same", "out:true")
	if last := p.progress[len(p.progress)-1]; last.Done != 1000 {
		t.Errorf("the last progress is %v", last)
	}
}

func TestIntervalOfAConfigHidesNoDeadPromise(t *testing.T) {
	t.Parallel()
	p := config(t, `let tick = () => {}; setInterval(() => tick(), 5);
		tasks.register("tick", () => new Promise((resolve) => { tick = resolve; }));
		tasks.register("never", () => new Promise(() => {}));`).mustLoad()
	p.expect("tick")
	p.expect("never", "failed:The task awaits a promise that can never settle.")
}

func TestCancelAbortsTheSignal(t *testing.T) {
	t.Parallel()
	p := config(t, `tasks.register("wait", async ({ context: { signal } }) => {
		await new Promise((resolve) => { signal.onabort = resolve; setTimeout(() => console.log("waiting"), 20); });
		console.log(signal.reason.name, signal.reason.message);
	});`).mustLoad()
	ctx, cancel := context.WithCancelCause(t.Context())
	go func() {
		<-p.printed
		cancel(errors.New("enough"))
	}()
	err := p.host.Run(ctx, p.services, p.call("wait"))
	if got := p.take(); err != nil || got != "out:waiting\nout:AbortError enough\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestCallsIntoGo(t *testing.T) {
	t.Parallel()
	p := config(t, `
		const capture = async (script, extra) => {
			const lines = [];
			const context = { ...extra, logger: { log: (line) => lines.push(line) } };
			await ExecTask.run({ context, options: { command: "sh", args: ["-c", script, "sh"] } });
			return lines.join("|");
		};
		const early = await capture("pwd");
		tasks.register("capture", async () => {
			process.env.LATE = "é";
			console.log(early, ...await Promise.all([
				capture("echo $LATE; printf two"), capture("pwd; echo $1", { workingDir: "/", passthroughArgs: ["1.50"] })]));
		});
		tasks.register("abandon", ({ context }) =>
			{ ExecTask.run({ context, options: { command: "sleep", args: "1000" } }); });
		tasks.register("abort", ({ context }) =>
			ExecTask.run({ context: { ...context, signal: AbortSignal.timeout(10) },
				options: { command: "sleep", args: "1000" } }));
		tasks.register("ask", async ({ context }) =>
			console.log(await context.prompt("name?"), await context.checkpoint.load()));
		tasks.register("plugin",
			{ run: goTask("bin/p", "Greet"), options: { url: new URL("a:b"), f() {}, r: /x/, u: undefined } });
	`).mustLoad()
	p.expect("capture", "out:ROOT é|two /|1.50")
	p.expect("abandon")
	p.expect("abort", "failed:The operation was aborted due to timeout")
	p.expect("ask", "out:NAME? {}")
	p.expect("plugin", `log:ROOT/bin/p Greet {"url":"a:b","f":"[Function: f]","r":"/x/"}`)
}

func TestOptionsFunctionIsCalledOnceWithoutTheTasksEnv(t *testing.T) {
	t.Parallel()
	p := config(t, `let calls = 0;
		tasks.register("t", {
			env: { SIZE: 3 },
			run: defineTask({ run: ({ options }) => console.log(...options, process.env.SIZE) }),
			options: () => [++calls, process.env.SIZE],
		});`).mustLoad()
	described, err := p.host.Options(t.Context(), p.services, p.call("t"))
	if err != nil || !strings.Contains(string(described), "undefined") {
		t.Errorf("got %s, %v", described, err)
	}
	p.expect("t", "out:1 undefined 3")
}

func TestHostEvaluatesOnlyWhatItNeeds(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
console.log("root");
-- a/nadle.config.ts --
import "../library.js";
console.log("a");
-- b/nadle.config.ts --
import { tasks } from "nadle";
import "../library.js";
console.log("b");
tasks.register("own", () => {});
-- library.ts --
import { tasks } from "nadle";
tasks.register("shared", () => console.log("ran"));
`).mustLoad()
	p.take()
	p.host.Kill()
	p.write("library.ts", "a run keeps the configs that it started with")
	p.expect("b:own", "out:root", "out:b")
	p.expect("a:shared", "out:a", "out:root", "out:a", "out:b", "out:ran")
}

func TestLaterConfigDoesNotSeeAnEarlierTasksEnv(t *testing.T) {
	t.Parallel()
	p := newProject(t, `
-- nadle.config.ts --
import { tasks } from "nadle";
tasks.register("first", { env: { DECLARED: 1 }, run: () => { process.env.SET = "1"; } });
-- a/nadle.config.ts --
import { tasks } from "nadle";
const seen = [process.env.DECLARED, process.env.SET];
tasks.register("second", () => console.log(...seen));
`).mustLoad()
	p.host.Kill()
	p.expect("first")
	p.expect("a:second", "out:undefined undefined")
}

func TestHookThatCannotSettleIsAWarning(t *testing.T) {
	t.Parallel()
	p := config(t, `
		use({ name: "stuck", hooks: { afterAll: () => new Promise(() => {}) } });
		use({ name: "next",
			hooks: { afterAll: ({ logger, error }) => logger.log(error.name, error.errorCode) } });`).mustLoad()
	for _, n := range []protocol.Notify{
		{Hook: protocol.HookInitialize},
		{Hook: protocol.HookExecutionFailed, Failure: protocol.Failf(protocol.CyclicDependencyError, "cycle")},
	} {
		check.NoError(t, p.host.Notify(t.Context(), p.services, n))
	}
	want := "warn:Plugin stuck afterAll hook failed: " +
		"The afterAll hook of plugin stuck awaits a promise that can never settle.\n" +
		"log:CyclicDependencyError 4\n"
	if got := p.take(); got != want {
		t.Errorf("got %q", got)
	}
}

func TestEnvHasTheChangesOfConfigsAndHooks(t *testing.T) {
	t.Parallel()
	p := config(t, `process.env.FROM_CONFIG = "a";
		use({ name: "env", hooks: { beforeAll() { process.env.FROM_HOOK = process.env.FROM_CONFIG + "b"; } } });`).mustLoad()
	for _, hook := range []protocol.Hook{protocol.HookInitialize, protocol.HookExecutionStart} {
		check.NoError(t, p.host.Notify(t.Context(), p.services, protocol.Notify{Hook: hook}))
	}
	if env, err := p.host.Env(t.Context(), p.services); err != nil || fmt.Sprint(env) != "[FROM_CONFIG=a FROM_HOOK=ab]" {
		t.Errorf("got %v, %v", env, err)
	}
}

func BenchmarkEmptyBody(b *testing.B) {
	p := config(b, `tasks.register("t", () => {});`).mustLoad()
	call := p.call("t")
	for b.Loop() {
		check.NoError(b, p.host.Run(b.Context(), p.services, call))
	}
}

func BenchmarkStart(b *testing.B) {
	p := config(b, `tasks.register("t", () => {});`)
	for b.Loop() {
		p.mustLoad().host.Kill()
	}
}
