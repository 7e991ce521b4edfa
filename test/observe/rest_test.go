package observe_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/natsd"
	"github.com/nadle-go/nadle/test/turbod"
)

func TestExplainAndDoctor(t *testing.T) {
	c := observing(t, "mkdir -p src node_modules/kit; touch src/a node_modules/kit/x",
		"cat src/* node_modules/*/x; test ! -e .env")
	check.Contains(t, c.sh("nadle --explain build"), "auto", "Nothing yet.")
	c.after("", ran)
	check.Contains(t, c.sh("nadle --explain build"), "read: src/a", "listed: src", "missing: .env",
		"read: node_modules/kit (")
	check.Contains(t, c.sh("nadle --doctor"), "This machine can observe")
}

func TestWatch(t *testing.T) {
	c := observing(t, "mkdir src; echo one >src/a", "cat src/* $(cat next) ~/.rc >out; cat out")
	watch, rounds := c.Start("build", "--watch"), 0
	for _, step := range [][2]string{
		{"", "one"}, {"echo two >src/a", "two"}, {"echo three >src/b", "three"}, {"echo four >~/.rc", "four"},
		{"echo five >far; echo far >next", "five"}, {"echo six >far", "six"},
	} {
		c.sh(step[0])
		watch.WaitFor(step[1], func() bool {
			_, rest, found := strings.Cut(watch.Stdout(), step[1])
			return found && strings.Contains(rest, "Watching for changes")
		})
		rounds++
	}
	watch.Signal(syscall.SIGINT)
	if got := strings.Count(watch.Wait().Expect(t, 0).Stdout, "Watching for changes"); got > rounds+1 {
		t.Errorf("%d edits led to %d rounds", rounds, got)
	}
}

func TestAffected(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, `
-- package.json --
{ "name": "root", "workspaces": ["a", "b", "c"], "nadle": { "root": true } }
-- nadle.config.yaml --
scripts:
  build: { inputs: auto, outputs: auto }
-- a/package.json --
{ "name": "a", "scripts": { "build": "true" } }
-- b/package.json --
{ "name": "b", "scripts": { "build": "cat ../a/shared" } }
-- c/package.json --
{ "name": "c", "scripts": { "build": "true" } }
-- a/shared --
-- package-lock.json --
`)
	c.sh("git add -A; git commit -qm first; nadle build")
	const affected = "; nadle build --affected=HEAD --reporter agent"
	printed := c.sh("echo 1 >a/shared" + affected)
	check.Contains(t, printed, upToDate+" a:build", ran+" b:build")
	check.Lacks(t, printed, "c:build")
	check.Contains(t, c.sh("touch tsconfig.base.json"+affected), "c:build")
}

func TestSandbox(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, config("mkdir -p dist; cat src/* >dist/out; mktemp", "auto", "auto")+"    sandbox: true\n")
	if c.Shell("unshare -Urm true").Code != 0 {
		t.Skip("this kernel has no usable user namespaces")
	}
	c.after("mkdir src; echo 1 >src/a", ran)
	c.after("touch README", upToDate)
	c.after("echo 2 >src/b", ran, "src/b")
	c.after("rm -r dist", restored)
	c.holds("dist/out", "1\n2")
}

func TestRemoteCache(t *testing.T) {
	t.Parallel()
	server := turbod.Start(t)
	c := newCheckout(t, config("cat $(cat choice) >out", "auto", "auto"), "-- a --\nA\n-- b --\nB\n")
	c.Setenv("NADLE_REMOTE_CACHE", server.URL)
	c.Setenv("NADLE_REMOTE_CACHE_TOKEN", turbod.Token)
	c.Setenv("NADLE_REMOTE_CACHE_TEAM", "team")
	const anew = "nadle --clean-cache >/dev/null; rm -f out; "
	c.after(anew+"echo a >choice", ran)
	c.after(anew+"echo b >choice", ran)
	c.after(anew+"echo a >choice; echo C >b", restored)
	c.holds("out", "A")
	c.after(anew+"echo b >choice", ran)
	c.after(anew+"echo B >b", restored)
	c.holds("out", "B")
	c.after("", upToDate)
}

func TestAClusterKeepsItWithTheCoordinator(t *testing.T) {
	c := observing(t, "echo 1 >in", "cp in out")
	server, err := natsd.Start(t.TempDir(), "")
	check.NoError(t, err)
	t.Cleanup(server.Kill)
	check.Contains(t, c.sh("nadle build --reporter agent --cluster-name test --cluster "+server.URL()), ran+" build")
	c.after("rm out", restored)
}

func TestItsOwnServiceIsTrusted(t *testing.T) {
	t.Parallel()
	const ask = `node -e 'fetch("http://127.0.0.1:" + process.env.PORT).then(r => r.text()).then(console.log)' >out`
	c := newCheckout(t, config(ask, "auto", "auto")+`    dependsOn: api
  api:
    run: node server.cjs
    inputs: [server.cjs]
    service: { ports: [PORT], ready: { port: PORT } }
-- server.cjs --
require("http").createServer((_, response) => response.end("one")).listen(process.env.PORT, "127.0.0.1");
`)
	c.after("", ran)
	c.after("", upToDate)
	c.after("sed -i s/one/two/ server.cjs", ran)
	c.holds("out", "two")
}
