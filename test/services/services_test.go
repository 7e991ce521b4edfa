// Package services_test checks services, mutexes and the stopping of tasks on the built binary.
package services_test

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// programs are in every project. "serve NAME VARIABLE" listens on the port in a variable, answers with its name, and
// notes its start and its stop in the file "history". "ask PORT PATH" prints the answer.
const programs = `-- serve --
#!/usr/bin/env node
const { appendFileSync, writeFileSync } = require("node:fs");
const [name, variable] = process.argv.slice(2);
const note = (what) => appendFileSync(__dirname + "/history", what + " " + name + "\n");
process.on("SIGTERM", () => { note("stop"); process.exit(0); });
// The port accepts before the callback of listen runs, so these come first.
writeFileSync(__dirname + "/" + name + ".pid", String(process.pid));
note("start");
require("node:http").createServer((request, response) => {
  if (request.url === "/crash") process.exit(7);
  response.end(name);
}).listen(process.env[variable], "127.0.0.1", () => {
  console.log("\x1b[1m" + name + "\x1b[0m listens on " + process.env[variable]);
});
-- ask --
#!/usr/bin/env node
require("node:http").get("http://127.0.0.1:" + process.argv[2] + (process.argv[3] ?? "/"), (response) => {
  response.on("data", (text) => console.log("answer: " + text));
}).on("error", () => console.log("no answer"));
`

type project struct {
	*harness.Project
	t *testing.T
}

func newProject(t *testing.T, archive string) project {
	t.Parallel()
	p := project{harness.NewProject(t, programs, archive), t}
	p.Setenv("NO_COLOR", "1")
	return p
}

func yamlProject(t *testing.T, config string) project {
	return newProject(t, "-- nadle.config.yaml --\n"+config)
}

// run returns all that an agent sees.
func (p project) run(code int, line string) string {
	p.t.Helper()
	result := p.start(line).Wait().Expect(p.t, code)
	return result.Stdout + result.Stderr
}

func (p project) start(line string) *harness.Process {
	return p.Start(append(strings.Fields(line), "--reporter=agent")...)
}

// history returns the starts and stops so far.
func (p project) history() string {
	if !p.Exists("history") {
		return ""
	}
	return strings.ReplaceAll(strings.TrimSpace(p.Read("history")), "\n", ", ")
}

func (p project) expectHistory(want string) {
	p.t.Helper()
	if got := p.history(); got != want {
		p.t.Errorf("history: %s\nwant:    %s", got, want)
	}
	p.Write("history", "")
}

func (p project) number(file string) int {
	return check.Must(strconv.Atoi(strings.TrimSpace(p.Read(file))))
}

func (p project) expectGone(file string) {
	p.t.Helper()
	if syscall.Kill(p.number(file), 0) == nil {
		p.t.Errorf("the process in %s is still there", file)
	}
}

func interrupt(t *testing.T, run *harness.Process, code int) harness.Result {
	t.Helper()
	run.Signal(syscall.SIGINT)
	return run.Wait().Expect(t, code)
}

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }

const stack = `tasks:
  db: {run: ./serve db DB, inputs: [schema], service: {ports: DB, ready: {port: DB}}}
  api: {run: ./serve api API, dependsOn: db, inputs: [], service: {ports: API, ready: {log: api listens}}}
  e2e: {run: "./ask $API; ./ask $DB", dependsOn: api, inputs: [{env: "*B"}], outputs: []}
-- schema --
`

func TestAServiceRunsOnlyForADependentThatHasToRun(t *testing.T) {
	p := yamlProject(t, stack)
	const once = "start db, start api, stop api, stop db"
	check.InOrder(t, p.run(0, "e2e --max-workers=1 --events=events"),
		"READY db\n", "READY api\n", "answer: api", "answer: db", "DONE e2e", "DONE api", "DONE db", "(done 3)")
	p.expectHistory(once)
	check.Contains(t, p.Read("events"), `"type":"task-ready"`, `"ports":[{"name":"API","number":`)

	// The ports differ, and an input names one of their variables. Touching a file defeats the fast check.
	p.Shell("touch nadle.config.yaml").Expect(t, 0)
	check.Contains(t, p.run(0, "e2e --events=events"), "SKIPPED api\n", "(done 0 up-to-date 1 unneeded 2)")
	check.Contains(t, p.Read("events"), `"label":"api","unneeded":true`)
	check.Contains(t, p.Run("e2e").Expect(t, 0).Stdout, "api SKIPPED no task that needs it", "2 services not needed")
	p.expectHistory("")

	p.Write("schema", "changed")
	check.Contains(t, p.run(0, "e2e"), "DONE e2e")
	p.expectHistory(once)
}

func TestAResultIsNotSavedIfAServiceChangedMeanwhile(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: sleep 60, inputs: [source], service: true}
  e2e: {run: "[ -e once ] || echo edited > source; touch once", dependsOn: api, inputs: [], outputs: []}
-- source --
first
`)
	check.Contains(t, p.run(0, "e2e --log-level=info"), "source, an input of a service that it uses,")
	p.Write("source", "first\n")
	check.Contains(t, p.run(0, "e2e --summary"), "DONE e2e", "CRITICAL api e2e")
	check.Contains(t, p.run(0, "e2e"), "UP-TO-DATE e2e")
}

func TestAServiceStopsWhileTheRunGoesOn(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: ./serve api API, service: {ports: API, ready: {port: API}}}
  one: {run: ./ask $API, dependsOn: api}
  two: {run: ./ask $API, dependsOn: api}
  last: {run: 'test -z "$API" && until grep -q stop history; do sleep 0.02; done', dependsOn: two}
`)
	p.run(0, "one last")
	p.expectHistory("start api, stop api")
}

func TestRequestedServicesRunUntilTheRunIsStopped(t *testing.T) {
	p := yamlProject(t, `tasks:
  db: {run: ./serve db DB, service: {ports: DB, ready: {port: DB}}}
  api: {run: ./serve api API, dependsOn: db, service: {ports: API, ready: {port: API}}}
  watcher: {run: "sleep 60 & echo $! > child.pid; cat && touch eof", service: true}
  dev: {dependsOn: [api, watcher]}
  next: {run: "true"}
`)
	run := p.start("dev next --max-workers=1")
	for _, line := range []string{"READY api", "READY watcher", "DONE next"} {
		run.WaitForOutput(line)
	}
	run.WaitFor("the child", func() bool { return p.Exists("child.pid") && p.Read("child.pid") != "" })
	interrupt(t, run, 130)
	p.expectHistory("start db, start api, stop api, stop db")
	p.expectGone("child.pid")
	if p.Exists("eof") {
		t.Error("the stdin of a service ended")
	}
}

func TestAServiceDoesNotWaitForAWorker(t *testing.T) {
	p := yamlProject(t, `tasks:
  busy: {run: "until [ -e up ]; do sleep 0.02; done"}
  api: {run: touch up, service: true}
`)
	check.Contains(t, p.run(0, "busy api --parallel --max-workers=1"), "READY api", "DONE api")
}

func TestEachKindOfReadinessInTypeScript(t *testing.T) {
	p := newProject(t, `-- package.json --
{}
-- nadle.config.ts --
import http from "node:http";
import { ExecTask, Inputs, tasks } from "nadle";

const sh = (line: string) => ({ run: ExecTask, options: { command: "sh", args: ["-c", line] }, inputs: [] });
const late = (name: string) => sh("echo soon; sleep 0.2; exec ./serve " + name + " " + name);
tasks.register("a", { ...late("A"), service: { ports: ["A"], ready: { log: /^a LISTENS on \d+$/i } } });
tasks.register("b", { ...late("B"), service: { ports: "B", ready: { command: "./ask $B | grep answer:" } } });
tasks.register("c", {
  inputs: [],
  service: { ports: ["C"], ready: { url: "http://127.0.0.1:$C/health" } },
  run({ context }) {
    let asked = 0;
    const server = http.createServer((_, response) => {
      response.statusCode = ++asked < 3 ? 503 : 200;
      response.end("C" + asked);
    }).listen(process.env.C, "127.0.0.1");
    context.signal.addEventListener("abort", () => server.close(() => console.log("c has closed")));
  },
});
tasks.register("e2e", {
  run: ExecTask, dependsOn: ["a", "b", "c"], inputs: Inputs.files("ask"), outputs: [],
  options: () => ({ command: "sh", args: ["-c", "./ask $A; ./ask $B; ./ask " + process.env.C] }),
});
`)
	output := p.run(0, "e2e")
	check.InOrder(t, output, "answer: A\n", "answer: B\n", "answer: C4\n", "c has closed")
	check.Lacks(t, output, "killed")
	check.Contains(t, p.run(0, "e2e"), "UP-TO-DATE e2e")
}

func TestAServiceBringsOthersAlong(t *testing.T) {
	p := newProject(t, `-- package.json --
{ "workspaces": ["apps/*"] }
-- package-lock.json --
{}
-- apps/web/package.json --
{ "name": "web", "scripts": { "dev": "echo $API > ../../api.port; ../../serve web WEB" } }
-- apps/api/package.json --
{ "name": "api", "scripts": { "dev": "../../serve api API" } }
-- nadle.config.yaml --
scripts:
  web#dev: {service: {ports: WEB, ready: {port: WEB}, with: "api#dev"}}
  api#dev: {service: {ports: API, ready: {port: API}, with: "web#dev"}}
`)
	check.Contains(t, p.run(0, "apps:web:dev --graph"), "apps:api:dev")
	check.Contains(t, p.run(0, "apps:web:dev --explain apps:api:dev"), "apps:web:dev → apps:api:dev")
	run := p.start("apps:web:dev")
	run.WaitForOutput("READY apps:web:dev")
	run.WaitForOutput("READY apps:api:dev")
	check.Contains(t, p.Shell("./ask $(cat api.port)").Stdout, "answer: api")
	interrupt(t, run, 130)
	p.expectGone("api.pid")
	p.expectGone("web.pid")
}

func TestACrashCancelsTheDependents(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: ./serve api API, service: {ports: API, ready: {log: listens}}}
  e2e: {run: "./ask $API /crash; sleep 60", dependsOn: api}
  other: {run: "true"}
`)
	check.Contains(t, p.run(1, "e2e other --continue"),
		"api listens on", "FAILED api", "exit code 7", "CANCELED e2e", "DONE other")
}

func TestACrashedServiceStartsAgainOnItsPort(t *testing.T) {
	p := yamlProject(t, `tasks:
  api: {run: ./serve api API, service: {ports: API, ready: {port: API}, restart: 1}}
  once: {run: "./ask $API /crash; until ./ask $API | grep answer:; do :; done", dependsOn: api}
  twice: {run: "./ask $API /crash; sleep 60", dependsOn: [api, once]}
`)
	check.Contains(t, p.run(0, "once"), "Service api crashed, so it starts again (1 of 1)", "answer: api")
	p.expectHistory("start api, start api, stop api")
	check.Contains(t, p.run(1, "twice"), "DONE once", "FAILED api", "CANCELED twice")
}

func TestAPortThatIsHeldIsAnError(t *testing.T) {
	holder := check.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = holder.Close() })
	port := holder.Addr().(*net.TCPAddr).Port
	p := yamlProject(t, fmt.Sprintf(`tasks:
  byPort: {run: sleep 60, service: {ready: {port: %d}}}
  byURL: {run: sleep 60, service: {ready: {url: "http://127.0.0.1:%[1]d/"}}}
`, port))
	for _, name := range []string{"byPort", "byURL"} {
		output := p.run(1, name)
		check.Contains(t, output, fmt.Sprintf("Port %d is already in use", port))
		check.Lacks(t, output, "READY")
	}
	check.NoError(t, holder.Close())
	check.Contains(t, p.run(1, "byPort byURL"), fmt.Sprintf("Port %d is also that of the service by", port))
}

func TestTwoCheckoutsRunAtOnce(t *testing.T) {
	const config = `-- nadle.config.yaml --
tasks:
  api: {run: ./serve $NAME API, service: {ports: API, ready: {port: API}}}
  e2e: {run: "touch here; until [ -e $OTHER/here ]; do sleep 0.02; done; ./ask $API", dependsOn: api}
`
	one := newProject(t, config)
	two := project{harness.NewProject(t, programs, config), t}
	one.Env = append(one.Env, "NAME=one", "OTHER="+two.Dir)
	two.Env = append(two.Env, "NAME=two", "OTHER="+one.Dir)
	first := one.start("e2e")
	check.Contains(t, two.run(0, "e2e"), "answer: two")
	check.Contains(t, first.Wait().Expect(t, 0).Stdout, "answer: one")
}
