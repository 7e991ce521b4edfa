package mcp_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const files = `
-- package.json --
{ "name": "root", "private": true, "workspaces": ["packages/*"] }
-- package-lock.json --
{ "lockfileVersion": 3, "packages": {} }
-- packages/a/package.json --
{ "name": "a", "scripts": { "check": "true" } }
-- packages/b/package.json --
{ "name": "b", "scripts": { "check": "true" } }
-- src/a.ts --
one
-- server.js --
require("fs").writeFileSync("server.pid", String(process.pid));
require("http").createServer((_, response) => response.end("hello")).listen(process.env.PORT, "127.0.0.1", () => {
	console.log("listening");
});
-- nadle.config.yaml --
configure: { logLevel: error }
scripts:
  check: {}
tasks:
  build: { run: "cp src/a.ts out", inputs: [src], outputs: [out], description: Builds it }
  all: { dependsOn: build }
  reset: { run: "touch reset.ran" }
  deploy: { run: 'echo "to $target"', params: { target: { default: staging } } }
  echo: { run: "echo" }
  broken: { run: "seq 20000; echo 'src/a.ts(3,5): error TS2304: no x'; seq 20000; exit 2" }
  secret: { run: "echo ::add-mask::$(echo hunter)2; echo $(echo hunter)2; exit 1" }
  slow: { run: "echo $$ > slow.pid; exec sleep 100" }
  daemon: { run: "sleep 100 > /dev/null 2>&1 & echo $! > daemon.pid" }
  crash: { run: "echo $$ > crash.pid; echo $(ps -o ppid= -p $PPID) > nadle.pid; exec sleep 100" }
  api: { run: "exec node server.js", service: { ports: [PORT], ready: { log: listening } } }
  dev: { dependsOn: api }
  e2e: { run: "true", dependsOn: api }
  off: { run: "sleep 100", service: true, onlyIf: "false" }
  quotes: { run: "for i in $(seq 60); do printf 'error: %0250d\\n' $i | tr 0 '\"'; done; exit 1" }
  never: { run: "echo 'Error: no database'; exit 3", service: { ready: { log: listening } } }
`

func TestTheToolsAreFewAndSayWhetherTheyChangeAnything(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, files)
	c := connect(t, project)
	var tools []struct {
		Name        string
		Annotations struct{ ReadOnlyHint bool }
	}
	if err := json.Unmarshal(c.hello.Tools, &tools); err != nil || len(c.hello.Tools) > 7500 {
		t.Fatalf("the tools take %d bytes: %v", len(c.hello.Tools), err)
	}
	readOnly := map[string]bool{}
	for _, tool := range tools {
		readOnly[tool.Name] = tool.Annotations.ReadOnlyHint
	}
	check.JSON(t, readOnly, `{"list_tasks": true, "read_log": true, "explain": true, "service_status": true,
		"run_tasks": false, "start_service": false, "stop_service": false}`)

	c.passes("list_tasks", `{}`, `Builds it`, `"service":true`, `"count":2`)
	c.passes("list_tasks", `{"filter":"a","search":"che"}`, `[{"name":"check","count":1,"label":"packages:a:check"`)

	// An edit is seen by the next call, and a list that is too long says so.
	var config strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&config, "  task%d: { run: 'true' }\n", i)
	}
	project.Write("nadle.config.yaml", "tasks:\n"+config.String())
	c.passes("list_tasks", `{}`, `"omitted":`)
	c.passes("run_tasks", `{"tasks":["task999"]}`, `"ok":true`)
	project.Write("nadle.config.yaml", "tasks: [\n")
	c.fails("list_tasks", `{}`, "nadle.config.yaml")
}

func TestOneCallGivesTheCause(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, files)
	project.Setenv("GITHUB_ACTIONS", "true")
	c := connect(t, project)

	result := c.fails("run_tasks", `{"tasks":["broken","build"],"continue":true}`,
		"20001: src/a.ts(3,5): error TS2304", "REPRO nadle broken").StructuredContent
	check.JSON(t, result.Counts, `{"done": 1, "failed": 1}`)
	check.Contains(t, fmt.Sprint(result.Failures), "[{broken 2 [{src/a.ts 3}]}]")
	c.passes("read_log", `{"task":"broken","lines":"2-3"}`, `{"log":"2: 2\n3: 3\n"}`)
	c.passes("read_log", `{"task":"broken","grep":"TS\\d+"}`, "20001: src")
	c.passes("read_log", `{"task":"broken"}`, "40001: 20000")
	c.passes("read_log", `{"task":"broken","lines":"1-"}`, "lines omitted")
	c.fails("run_tasks", `{"tasks":["quotes"]}`, "error: ", "REPRO nadle quotes")
	c.passes("read_log", `{"task":"quotes"}`, "60: error: ")
	c.fails("read_log", `{"task":"reset"}`, "There is no log")
	c.fails("run_tasks", `{"tasks":["slow"],"timeout":"50ms"}`, "timed out after 50ms")
	c.fails("run_tasks", `{"tasks":["slow"],"timeout":"soon"}`, "Expect a time with a unit")
	check.Lacks(t, c.fails("run_tasks", `{"tasks":["secret"]}`, "***").text(), "hunter2")

	project.Write("src/a.ts", "two")
	c.passes("explain", `{"task":"build"}`, `"cache":{"outcome":"cache-miss","reasons":[{"kind":"input-changed"`)
	progress := c.passes("run_tasks", `{"tasks":["all"]}`).Progress
	check.Contains(t, fmt.Sprint(progress[:2]), "[{0.5 2 build: start} {1 2 build: finish}]")
	c.passes("explain", `{"task":"build","tasks":["all"]}`, `"pullPaths":[["all","build"]]`, "input-changed", "src/a.ts")
	project.Write("src/b.ts", "")
	project.Run("build").Expect(t, 0)
	c.passes("explain", `{"task":"build"}`, `"cache":{"outcome":"up-to-date"},"lastMiss":{`, "input-added", "src/b.ts")

	c.passes("run_tasks", `{"tasks":["check"],"filter":["a"]}`, `"counts":{"done":1}`)
	project.Shell("git init -q -b main && git add -A && git commit -qm one").Expect(t, 0)
	c.passes("run_tasks", `{"tasks":["check"],"affected":"HEAD"}`, "Nothing to run")
	project.Write("packages/b/new", "")
	c.passes("run_tasks", `{"tasks":["check"],"affected":true}`, `"counts":{"done":1}`)
}

func TestNamesAreExactAndNoArgumentIsAFlag(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, files)
	project.Shell("git init -q -b main && git add -A && git commit -qm one").Expect(t, 0)
	c := connect(t, project, "--no-exact", "--exclude", "build")

	c.fails("run_tasks", `{"tasks":["rest"]}`, "not found")
	c.fails("read_log", `{"task":"rest"}`, "not found")
	c.fails("run_tasks", `{"tasks":[]}`, "at least one task")
	c.fails("run_tasks", `{"tasks":["reset"],"sandbox":false}`, "sandbox")
	for _, name := range []string{"--events=stray", "-l", "--", ""} {
		c.fails("run_tasks", fmt.Sprintf(`{"tasks":["reset",%q]}`, name), "is not the name of a task")
		c.fails("start_service", fmt.Sprintf(`{"task":%q}`, name), "is not the name of a task")
		c.fails("explain", fmt.Sprintf(`{"task":"reset","tasks":[%q]}`, name), "is not the name of a task")
	}
	for _, name := range []string{"completion", "__worker", "true"} {
		c.fails("run_tasks", fmt.Sprintf(`{"tasks":[%q]}`, name), "not found")
	}
	for _, argument := range []string{
		`"timeout":"--events=stray"`, `"filter":"--events=stray"`, `"affected":"--output=stray"`,
		`"filter":"[--output=stray]"`, `"arguments":["a\u0000"]`,
	} {
		c.fails("run_tasks", `{"tasks":["reset"],`+argument+`}`)
	}
	c.passes("run_tasks", `{"tasks":["echo"],"arguments":["--events=stray","$(touch stray)"]}`)
	c.passes("read_log", `{"task":"echo","grep":"--events"}`, "1: --events=stray $(touch stray)")
	c.passes("list_tasks", `{"search":"deploy"}`, `"params":{"target":{"default":"staging"}}`)
	c.passes("run_tasks", `{"tasks":["deploy"],"params":{"target":"--events=stray $(touch stray)"}}`)
	c.passes("read_log", `{"task":"deploy"}`, "1: to --events=stray $(touch stray)")
	c.fails("run_tasks", `{"tasks":["deploy"],"params":{"--events":"stray"}}`, "is not the name of a param")
	c.fails("run_tasks", `{"tasks":["deploy"],"params":{"PATH":"x"}}`, "PATH")
	if project.Exists("stray") || project.Exists("reset.ran") {
		t.Error("an argument was taken for more than it was")
	}
}

func TestServices(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, files)
	c := connect(t, project)

	c.fails("run_tasks", `{"tasks":["reset","dev"]}`, "api is a service", "start_service")
	c.fails("start_service", `{"task":"reset"}`, "reset is not a service")
	if project.Exists("reset.ran") {
		t.Error("a refused call ran a task")
	}
	c.fails("stop_service", `{"task":"api"}`, "No service")
	c.passes("service_status", `{}`, `{"services":[]}`)

	started := c.passes("start_service", `{"task":"dev"}`, `"task":"api","state":"ready"`)
	response, err := http.Get(fmt.Sprintf("http://127.0.0.1:%d", started.StructuredContent.Services[0].Ports[0].Number))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	check.Contains(t, string(body), "hello")
	c.passes("start_service", `{"task":"api"}`, started.text())
	c.passes("service_status", `{}`, started.text())
	c.fails("start_service", `{"task":"api","params":{"mode":"x"}}`, "running with other params")
	c.passes("read_log", `{"task":"api"}`, "1: listening")

	pid := pidIn(t, project, "server.pid")
	c.passes("run_tasks", `{"tasks":["e2e"]}`, `"counts":{"done":1,"upToDate":1}`)
	c.passes("stop_service", `{"task":"api"}`, `{"services":[{"task":"api","state":"stopped"}]}`)
	if syscall.Kill(pid, 0) == nil {
		t.Error("stop_service returned before the service was gone")
	}

	c.passes("start_service", `{"task":"dev"}`, `"state":"ready"`)
	check.NoError(t, syscall.Kill(pidIn(t, project, "server.pid"), syscall.SIGKILL))
	harness.Eventually(t, "the crash is seen", func() bool {
		return strings.Contains(c.passes("service_status", `{"task":"dev"}`).text(), `"state":"failed"`)
	})
	c.passes("service_status", `{}`, "FAILED api")
	c.fails("start_service", `{"task":"off"}`, "Its onlyIf keeps it from starting.")
	c.fails("start_service", `{"task":"never"}`, `"state":"failed"`, "Error: no database", `"exitCode":3`)
}

func TestACancelOrACrashEndsOnlyItsOwnCall(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, files)
	c := connect(t, project)

	slow, crash := c.send("run_tasks", `{"tasks":["slow"]}`), c.send("run_tasks", `{"tasks":["crash"]}`)
	slowPID := pidIn(t, project, "slow.pid")
	check.NoError(t, syscall.Kill(pidIn(t, project, "nadle.pid"), syscall.SIGKILL))
	if got := c.await(crash); !got.IsError || !strings.Contains(got.text(), "nadle ended unexpectedly") {
		t.Errorf("after a crash: %+v", got)
	}
	waitUntilGone(t, "the task of the crashed run", pidIn(t, project, "crash.pid"))
	check.NoError(t, syscall.Kill(slowPID, 0))
	c.cancel(slow)
	waitUntilGone(t, "the canceled task", slowPID)
	c.passes("run_tasks", `{"tasks":["build"]}`)
}

func TestNothingOutlivesTheClient(t *testing.T) {
	t.Parallel()
	for name, leave := range map[string]func(*client){
		"closed":            func(c *client) { _ = c.stdin.Close() },
		"client killed":     func(c *client) { c.process.Signal(syscall.SIGKILL) },
		"server terminated": func(c *client) { _ = syscall.Kill(c.hello.PID, syscall.SIGTERM) },
		"server killed":     func(c *client) { _ = syscall.Kill(c.hello.PID, syscall.SIGKILL) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			project := harness.NewProject(t, files)
			c := connect(t, project)
			c.passes("start_service", `{"task":"api"}`)
			c.send("run_tasks", `{"tasks":["slow"]}`)
			pids := map[string]int{"the server": c.hello.PID}
			names := []string{"server.pid", "slow.pid"}
			// Only a server that adopts orphans, and ends by itself, can end daemons.
			if name != "server killed" && runtime.GOOS == "linux" {
				c.passes("run_tasks", `{"tasks":["daemon"]}`)
				names = append(names, "daemon.pid")
			}
			for _, name := range names {
				pids[name] = pidIn(t, project, name)
				check.NoError(t, syscall.Kill(pids[name], 0))
			}
			leave(c)
			for what, pid := range pids {
				waitUntilGone(t, what, pid)
			}
		})
	}
}

func TestTheSandboxConfinesEveryCall(t *testing.T) {
	t.Parallel()
	project, outside := harness.NewProject(t), harness.NewProject(t, "-- private --\nhunter2\n")
	private := filepath.Join(outside.Dir, "private")
	project.Write("package.json", "{}")
	project.Write("nadle.config.yaml", fmt.Sprintf(`tasks:
  ok: { run: "true" }
  read: { run: "cat %[1]s" }
  serve: { run: "cat %[1]s && sleep 100", service: { ready: { log: hunter2 } } }
`, private))
	project.Run("ok", "--sandbox").SkipWithoutSandbox(t)
	project.Run("read").Expect(t, 0)

	c := connect(t, project, "--sandbox")
	c.passes("run_tasks", `{"tasks":["ok"]}`)
	c.fails("run_tasks", `{"tasks":["read"]}`, "No such file", "REPRO nadle read --sandbox")
	c.fails("run_tasks", fmt.Sprintf(`{"tasks":["read"],"arguments":["--","--allow-read=%s"]}`, private), "No such file")
	c.fails("run_tasks", `{"tasks":["read","--no-sandbox"]}`, "is not the name of a task")
	c.fails("start_service", `{"task":"serve"}`, "No such file")

	project.Write("nadle.config.mjs", fmt.Sprintf(`import fs from "node:fs"; fs.readFileSync(%q);`, private))
	project.Shell("rm nadle.config.yaml").Expect(t, 0)
	c.fails("list_tasks", `{}`, "ENOENT")
}

func TestFlagsThatCannotHoldForEveryCallAreRefused(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, files)
	for _, word := range []string{"build", "--watch", "--list", "--events=x", "--filter=a"} {
		if result := project.Run("--mcp=true", word).Expect(t, 1); !strings.Contains(result.Stderr, "--mcp") {
			t.Errorf("%s: %s", word, result)
		}
	}
}
