package services_test

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// edit writes a file, and waits for text and the end of the round.
func (p project) edit(run *harness.Process, file, content, text string) {
	p.t.Helper()
	before := len(run.Stdout())
	p.Write(file, content)
	run.WaitFor(text, func() bool {
		_, rest, _ := strings.Cut(run.Stdout()[before:], text)
		return strings.Contains(rest, "Watching for changes")
	})
}

func TestWatchRestartsOnlyWhatAChangeReaches(t *testing.T) {
	p := yamlProject(t, `tasks:
  build: {run: "grep -qv bad source && cp source built && echo build >> history", inputs: [source], outputs: [built]}
  migrate: {run: "true", inputs: [migration]}
  db: {run: ./serve db DB, dependsOn: migrate, service: {ports: DB, ready: {port: DB}}}
  api: {run: "echo $API > port; ./serve api API", dependsOn: [db, build], service: {ports: API, ready: {port: API}}}
  web: {run: ./serve web WEB, inputs: [page], service: {ports: WEB, ready: {port: WEB}}}
-- source --
one
-- migration --
-- page --
`)
	run := p.start("api web --watch")
	run.WaitForOutput("Watching for changes")
	port := p.Read("port")
	p.Write("history", "")

	p.edit(run, "page", "two", "READY web")
	p.expectHistory("stop web, start web")
	p.edit(run, "source", "two", "READY api")
	p.expectHistory("build, stop api, start api")
	p.edit(run, "source", "bad", "FAILED build")
	p.expectHistory("")
	check.Contains(t, p.Shell("./ask "+port).Stdout, "answer: api")
	p.edit(run, "page", "three", "READY web")
	p.expectHistory("stop web, start web")
	p.edit(run, "source", "two", " build")
	p.expectHistory("")
	p.edit(run, "migration", "two", "READY api")
	p.expectHistory("stop api, stop db, start db, start api")

	// A crash between rounds is reported, and the next change brings the service back.
	p.Shell("./ask " + strings.TrimSpace(port) + " /crash")
	run.WaitForOutput("exit code 7")
	p.edit(run, "source", "three", "READY api")
	interrupt(t, run, 0)
	check.InOrder(t, p.history(), "build, start api", "stop api", "stop db")
	for _, name := range []string{"db", "api", "web"} {
		p.expectGone(name + ".pid")
	}
}

func TestWatchFollowsAScriptByItsWorkspace(t *testing.T) {
	p := newProject(t, `-- package.json --
{ "workspaces": ["apps/*"] }
-- package-lock.json --
{}
-- .gitignore --
*.log
-- apps/web/package.json --
{ "name": "web", "scripts": { "dev": "date +%N > made; echo line >> web.log; ../../serve web PORT" } }
-- apps/api/package.json --
{ "name": "api", "scripts": { "dev": "../../serve api PORT" } }
-- nadle.config.yaml --
scripts:
  dev: {outputs: [made], service: {ports: PORT, ready: {port: PORT}}}
`)
	p.Shell("git init -q").Expect(t, 0)
	run := p.start("dev --watch")
	run.WaitForOutput("Watching for changes")
	p.Write("history", "")
	p.edit(run, "apps/api/new.js", "", "READY apps:api:dev")
	p.expectHistory("stop api, start api")
	p.edit(run, "apps/web/new.js", "", "READY apps:web:dev")
	p.expectHistory("stop web, start web")
	interrupt(t, run, 0)
}

func TestWatchFollowsAServiceThroughConfigs(t *testing.T) {
	const config = `tasks:
  dev: {dependsOn: NAME}
  NAME: {run: ./serve NAME P, service: {ports: P, ready: {port: P}}}
`
	p := yamlProject(t, strings.ReplaceAll(config, "NAME", "one"))
	run := p.start("dev --watch")
	run.WaitForOutput("Watching for changes")
	p.edit(run, "nadle.config.yaml", "tasks: [", "")
	p.expectHistory("start one")
	p.edit(run, "nadle.config.yaml", strings.ReplaceAll(config, "NAME", "two"), "READY two")
	p.expectHistory("stop one, start two")
	interrupt(t, run, 0)
}
