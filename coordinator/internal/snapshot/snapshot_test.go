package snapshot

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestWhatIsNotRecordedIsNamedAndNotStored(t *testing.T) {
	p := newProject(t)
	effects := [][2]string{
		{`require("child_process").execSync("true")`, "child_process.execSync()"},
		{`await require("util").promisify(require("child_process").exec)("true")`, "child_process.exec()"},
		{`require("net").createServer()`, "net.createServer()"},
		{`await fetch("data:,")`, "fetch()"},
		{`Date.now()`, "Date.now()"},
		{`new Date()`, "the clock"},
		{`new (new Date(0).constructor)()`, "the clock"},
		{`new Intl.DateTimeFormat().format()`, "Intl.DateTimeFormat()"},
		{`performance.now()`, "performance"},
		{`process.hrtime.bigint()`, "process.hrtime()"},
		{`await new Promise((done) => setTimeout(done, 1))`, "setTimeout()"},
		{`AbortSignal.timeout(1e6)`, "Timeout"},
		{`Math.random()`, "Math.random()"},
		{`require("node:crypto").randomUUID()`, "crypto.randomUUID()"},
		{`require("node:crypto").getRandomValues(new Uint8Array(1))`, "crypto.getRandomValues()"},
		{`console.log("once")`, "prints"},
		{`process.stderr.write("x\n")`, "prints"},
		{`require("fs").writeFileSync(__dirname + "/x", "")`, "fs.writeFileSync()"},
		{`await require("fs").promises.mkdir(__dirname + "/x")`, "mkdir()"},
		{`require("fs").readFileSync(__dirname + "/x", { flag: "a+" })`, "fs.readFileSync()"},
		{`require("fs").readdirSync(__dirname, { recursive: true })`, "fs.readdirSync()"},
		{`require("fs").opendirSync(__dirname).closeSync()`, "fs.opendirSync()"},
		{`require("fs").statSync(__filename).mtimeMs`, "a file's mtimeMs"},
		{`(await require("fs/promises").stat(__filename)).size`, "a file's size"},
		{`require("os").cpus()`, "os.cpus()"},
		{`process.pid`, "process.pid"},
		{`require("vm").runInNewContext("Date.now()")`, "vm.runInNewContext()"},
		{`new (require("worker_threads").MessageChannel)().port1.close()`, "MessageChannel()"},
		{`try { require("addon") } catch {}`, "native add-on"},
		{`await import("modern")`, "ES module modern"},
		{`require("lazy")`, "uses ES modules"},
		{`await require("nadle").ExecTask.run({ options: { command: "true" } })`, "runs a task"},
	}
	p.write("node_modules/addon/index.node", "")
	p.write("node_modules/modern/index.mjs", "export {};")
	p.write("node_modules/lazy/index.js", `import("node:os");`)
	for i, effect := range effects {
		p.config(fmt.Sprintf("w%02d", i), effect[0])
	}
	findings := Findings(p.load("all"), p.root)
	for i, effect := range effects {
		config := fmt.Sprintf("packages/w%02d/nadle.config.ts ", i)
		at := slices.IndexFunc(findings, func(f Finding) bool { return strings.Contains(f.String(), config) })
		if at < 0 || !strings.Contains(findings[at].Action, effect[1]) {
			t.Errorf("%s: want %q in %q", effect[0], effect[1], findings[max(at, 0):at+1])
		}
	}
	if _, err := os.Stat(p.options().CacheDir); err == nil {
		t.Error("something was stored")
	}
}

func TestWhatIsNotRecordedOutsideAnyConfig(t *testing.T) {
	for code, want := range map[string]string{
		`tasks.register("late").config(() => ({ description: String(Date.now()) }))`: "A config calls Date.now()",
		`require("fs").readFileSync("/dev/null")`:                                    "A config reads /dev/null",
	} {
		p := newProject(t)
		p.config(".", code)
		findings := Findings(p.load("all"), p.root)
		if len(findings) != 1 || !strings.HasPrefix(findings[0].String(), want) {
			t.Errorf("%s: got %q, want %q", code, findings, want)
		}
	}
}

func TestOrdinaryConfigsAreStored(t *testing.T) {
	p := newProject(t)
	t.Setenv("TOKEN", "a value that was only read")
	p.write("node_modules/typed/index.js",
		"/** @type {import('x')} */\n// import('y')\nmodule.exports = { ...require('fs'), ...require('os') };")
	p.config(".", `import "typed"; process.env.SET = "by the root"; use({ name: "p", hooks: { beforeAll() {} } });`)
	p.config("a", `
import { execSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import https from "node:https";
import os from "node:os";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
tasks.register("later", () => { execSync("date"); https.get; console.log(Date.now()); });
const text = await promisify(fs.readFile)(new URL(import.meta.url), "utf8");
show([createHash("sha256").update(text).digest("hex"), os.EOL, process.platform, new Date(0).toISOString()]);
show([path.dirname(fileURLToPath(import.meta.url)), Boolean(process.env.TOKEN), fs.lstatSync(__dirname).isDirectory()]);
`)
	p.config("b", "show(1)")
	p.load("all")
	check.NoError(p.T, os.Chtimes(p.path("nadle.config.ts"), time.Time{}, time.Unix(1, 0)))
	t.Setenv("UNREAD", "1")
	p.load()
	if data, err := os.ReadFile(p.stored()); err != nil || bytes.Contains(data, []byte("only read")) {
		t.Errorf("the snapshot is missing or holds a variable's value: %v", err)
	}
	p.config("b", "show(process.env.SET)")
	p.compare(p.load("b"), nil)
	p.load()

	p.config("b", "show(1); import './missing'")
	p.compare(Load(p.request()))
	p.config("b", "console.log('once')")
	p.load("b", "all")
	if got := p.printed.String(); got != "once\n" {
		t.Errorf("printed %q", got)
	}
	p.config("b", `require("fs").appendFileSync(__dirname + "/log", "x")`)
	p.load("b", "all")
	if data, _ := os.ReadFile(p.path("packages/b/log")); string(data) != "x" {
		t.Errorf("the log holds %q", data)
	}
}

func TestAConfigThatReachesAnotherIsNotEvaluatedAlone(t *testing.T) {
	p := newProject(t)
	p.write("counter.ts", "let n = 0; export const next = () => n++;")
	p.config("b", `import { next } from "../../counter.ts"; import path from "node:path";
show([next(), globalThis.x, [].x, tasks.x, path.x, process.env.X]);
`)
	p.config("a", "")
	p.load("all")
	stored, err := os.ReadFile(p.stored())
	check.NoError(p.T, err)
	for _, code := range []string{
		`import { next } from "../../counter.ts"; next()`,
		`globalThis.x = 1`,
		`Array.prototype.x = 1`,
		`tasks.x = 1`,
		`require("path").x = 1`,
		`use({ name: "p" })`,
		`process.env.X = "1"`,
	} {
		t.Log(code)
		check.NoError(p.T, os.WriteFile(p.stored(), stored, 0o600))
		p.config("a", code)
		p.load("a", "all")
	}
	// What the old version did matters as much.
	p.config("a", "")
	p.load("all")
}

func TestListedVariablesAndTheCurrentDirectory(t *testing.T) {
	p := newProject(t)
	p.config(".", `show([Object.keys(structuredClone(process.env)).length, require("path").resolve("x")])`)
	t.Chdir(p.root)
	p.load("all")
	p.load()
	t.Setenv("ANY", "1")
	p.load("all")
	t.Chdir("node_modules")
	p.load("all")
}

func TestAChangeDuringTheEvaluationIsNotStored(t *testing.T) {
	p := newProject(t)
	request := p.request()
	evaluate := request.Evaluate
	request.Evaluate = func(load protocol.Load) (*protocol.Loaded, error) {
		defer p.config(".", "show(2)")
		return evaluate(load)
	}
	_, err := Load(request)
	check.NoError(p.T, err)
	p.config(".", "")
	p.load("all")
}

func TestReadOnlyAndSandbox(t *testing.T) {
	p := newProject(t)
	request := p.request()
	request.ReadOnly = true
	_, err := Load(request)
	check.NoError(p.T, err)
	p.load("all")

	options := p.options()
	options.Sandbox = &protocol.Allowance{}
	request.File = p.open(options)
	if _, err = Load(request); err != nil || len(p.evaluations) != 2 {
		t.Errorf("under --sandbox the snapshot was used: %v", err)
	}
}
