package observe_test

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestEachKindOfUseIsAnInput(t *testing.T) {
	c := observing(t, "mkdir listed; echo 1 | tee read stat a b README >listed/x; ln -s a link",
		"mkdir -p dist; { cat read link; test -s stat; ls listed; test -e deep/probe || echo none; } >dist/out")
	c.after("", ran)
	c.after("echo 2 >README; echo 2 >b; echo 2 >listed/x; touch read stat listed; mkdir deep", upToDate)
	c.after("echo 2 >read", ran, "/read")
	c.after("echo 2 >stat", ran, "/stat")
	c.after("touch listed/y", ran, "listed/y")
	c.after("touch deep/probe", ran, "deep/probe")
	c.after("ln -sf b link", ran, "/link")
	c.after("ln -sf a link; rm deep/probe listed/y", restored)
	c.after("rm -r dist", restored)
	c.holds("dist/out", "2\n1\nx\nnone")
	c.after("mkdir ../deeper; cp -a . ../deeper/moved; cd ../deeper/moved; rm -r dist", restored)
	c.after("rm read", ran, "/read")
}

func TestWhatLiesOutsideTheProjectCounts(t *testing.T) {
	c := observing(t, `mkdir ../first ../last ../data; echo 1 >../data/x
		printf '#!/bin/sh\ncat ~/.toolrc ../data/x; git rev-parse -q --verify HEAD; true\n' >../bin/tool
		chmod +x ../bin/tool`,
		"tool >out")
	c.after("", ran)
	c.after(`PATH=$PWD/../first:$PATH:$PWD/../last; cp ../bin/tool ../last`, upToDate)
	c.after("echo 'echo new' >>../bin/tool", ran, "bin/tool")
	c.after("echo setting >~/.toolrc", ran, ".toolrc")
	c.after("git commit -q --allow-empty -m first", ran, ".git")
	c.after(`PATH=$PWD/../last:$PATH`, ran, "PATH leads to another tool")
	c.after("", restored)
	c.after("mkdir -p ../far/data; echo 2 >../far/data/x; cp -a . ../far/moved; cd ../far/moved", ran)
}

func TestAFolderAboveAMovedCheckoutCounts(t *testing.T) {
	c := observing(t, "", `d=$PWD; while [ "$d" ]; do d=${d%/*}; cat "$d/nadle-test.rc" 2>&-; done >out; true`)
	c.after("", ran)
	c.after("mkdir -p ../a/b/c; cp -a . ../a/b/c/moved; cd ../a/b/c/moved", upToDate)
	c.after("cd ../a/b/c/moved; echo found >../../../nadle-test.rc", ran, "nadle-test.rc")
}

func TestVariables(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, config(`echo "$MODE $NOISE $TERM" >out`, `[auto, env: [COLUMNS, "!NOISE"]]`, "auto"))
	c.after("export NOISE=1 TERM=one", ran)
	c.holds("out", "1 one")
	c.after("export NOISE=2 TERM=two SSH_TTY=/dev/pts/9 GITHUB_RUN_ID=7", upToDate)
	c.after("export MODE=a", ran, "variable MODE")
	c.after("export MODE=a COLUMNS=9", ran, "variable COLUMNS")
}

func TestOtherDeclarationsAddAndExclude(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, config("cat read noise >out; date >junk; date >~/log", `[auto, extra, "!noise", "!../home/log"]`,
		`[auto, "!junk"]`))
	c.after("touch read noise extra", ran)
	c.after("echo 1 >noise", upToDate)
	c.after("echo 1 >extra", ran, "/extra")
	c.after("rm out junk", restored)
	if c.Exists("junk") {
		t.Error("an excluded output was restored")
	}
}

func TestEitherSideMayBeDeclared(t *testing.T) {
	t.Parallel()
	for _, sides := range [][2]string{{"auto", "[dist]"}, {"[src]", "auto"}} {
		c := newCheckout(t, config("mkdir -p dist; cp src/* dist", sides[0], sides[1]), "-- src/a --\n1\n-- src/b --\n1\n")
		c.after("", ran)
		c.after("", upToDate)
		c.after("echo 2 >src/a", ran, "src/a")
		c.after("rm src/b", ran)
		c.after("rm -r dist", restored)
		check.Lines(t, strings.Fields(c.sh("ls dist; cat dist/a")), "a", "2")
	}
}

func TestPackageScriptsCountOnlyWhatTheyImport(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, `
-- package.json --
{ "name": "root", "workspaces": ["lib", "app"], "nadle": { "root": true } }
-- package-lock.json --
{}
-- nadle.config.mjs --
import { Inputs, Outputs, packageScripts } from "nadle";
packageScripts({ build: { dependsOn: "^build", inputs: Inputs.auto(), outputs: Outputs.auto() } });
-- lib/package.json --
{ "name": "lib", "version": "1.0.0", "scripts": { "build": "mkdir -p dist && cp used unused dist" } }
-- app/package.json --
{ "name": "app", "dependencies": { "lib": "*" }, "scripts": { "build": "cp ../lib/dist/used out" } }
`)
	for _, step := range [][3]string{
		{"touch lib/used lib/unused", ran, ran},
		{"echo '{ }' >package-lock.json", upToDate, upToDate},
		{"echo 1 >lib/unused", ran, upToDate},
		{"echo 1 >lib/used", ran, ran},
		{"rm -r lib/dist", restored, upToDate},
	} {
		check.Contains(t, c.sh(step[0]+"; nadle build --reporter agent --why"), step[1]+" lib:build", step[2]+" app:build")
	}
}

func TestFunctionsBuiltInsAndPlugins(t *testing.T) {
	t.Parallel()
	for name, task := range map[string]string{
		"function": `run: async () => { await fs.writeFile("dist/out", await fs.readFile("in")); }`,
		"options": `run: ExecTask, options: () => (
			{ command: "cp", args: [String(readFileSync("name")).trim(), "dist/out"] })`,
		"built-in": `run: CopyTask, options: { from: "in", into: "dist" }`,
		"plugin":   `run: goTask("bin/tools", "WordCount"), options: { files: ["in"], report: "dist/out" }`,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCheckout(t, `
-- package.json --
{ "nadle": { "root": true } }
-- name --
in
-- nadle.config.mjs --
import fs from "node:fs/promises";
import { readFileSync } from "node:fs";
import { CopyTask, ExecTask, goTask, Inputs, Outputs, tasks } from "nadle";
tasks.register("build", { `+task+`, inputs: Inputs.auto(), outputs: Outputs.auto() });
`)
			if name == "plugin" {
				c.InstallProgram("docs/go-plugin", "bin/tools")
			}
			c.after("mkdir dist; echo one >in", ran)
			c.after("touch README", upToDate)
			c.after("echo one two >in", ran, "/in")
			want := c.sh("cat dist/*")
			c.after("rm -r dist", restored)
			check.Lines(t, []string{c.sh("cat dist/*")}, want)
		})
	}
}

func TestAnotherHomeFolderCountsByWhatIsInIt(t *testing.T) {
	const homes = `for h in a b z; do mkdir -p ../$h/bin; echo 1 >../$h/.rc
		printf '#!/bin/sh\ncat $RC' >../$h/bin/tool; done
		chmod +x ../?/bin/tool; echo 2 >../z/.rc`
	c := observing(t, homes, "tool >out; test ! -e mention || echo $HOME >out")
	as := func(user string) string {
		return "export HOME=" + c.Path("../"+user) + "; export RC=$HOME/.rc PATH=$HOME/bin:$PATH; rm -f out; "
	}
	c.sh("mkdir node_modules")
	c.after(as("a"), ran)
	c.after(as("b"), restored)
	c.after(as("z"), ran, "z/.rc")
	c.holds("out", "2")
	c.after(as("b")+"echo 3 >$RC", ran, "b/.rc")
	c.after(as("a"), restored)
	c.holds("out", "1")
	c.after(as("a")+"touch mention", ran)
	c.after(as("b")+"echo 1 >$RC", ran)
	c.holds("out", c.Path("../b"))
}

// The run has compared the installed file for the first task by the time that the second changes it.
func TestAFileThatTasksShareIsComparedAgainAfterATaskHasRun(t *testing.T) {
	t.Parallel()
	c := newCheckout(t, config("cp node_modules/p/index.js out", "auto", "auto")+`    dependsOn: patch
  patch: { run: test ! -e wanted || echo 2 >node_modules/p/index.js, dependsOn: first }
  first: { run: cp node_modules/p/index.js first, inputs: auto, outputs: auto }
-- node_modules/p/index.js --
1
`)
	c.after("", ran)
	c.after("", upToDate)
	c.after("touch wanted", ran, upToDate+" first")
	c.holds("out", "2")
}
