//go:build linux

package sandbox

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// These tests are about what the runner itself does with a checkout under --sandbox.

const outsideState = "find ../outside -printf '%p %y %s\n' | sort"

func (p *project) leavesOutsideAlone(steps func()) {
	p.t.Helper()
	before := p.sh(outsideState)
	steps()
	if after := p.sh(outsideState); after != before {
		p.t.Errorf("the folder outside went from\n%s\nto\n%s", before, after)
	}
}

func TestDeclarationsCannotLeadOutside(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
sh("output", "echo x > ../outside/output", { outputs: Outputs.files("../outside/output") });
sh("linked", "echo x > door/linked", { outputs: Outputs.dirs("door") });
sh("moved", "cat secret; echo x > moved", { workingDir: "../outside" });
sh("entered", "cat secret; echo x > entered", { workingDir: "door" });
sh("hashed", "echo x > out", {
  inputs: [Inputs.files("src/*"), Inputs.env("TEST_TOKEN")], outputs: Outputs.files("out")
});
sh("named", "echo x > named", { inputs: Inputs.files("../outside/secret"), outputs: Outputs.files("named") });
`)
	p.sh("ln -s ../outside door; mkdir src; ln -s ../../outside/secret src/link")
	p.Setenv("TEST_TOKEN", "opal")
	digest := fmt.Sprintf("%x", sha256.Sum256([]byte("pearls\n")))
	const stored = "cat /dev/null $(find node_modules -name '*.json')"
	p.leavesOutsideAlone(func() {
		output := p.run(1, "output linked moved entered --parallel --continue --sandbox")
		check.Contains(t, output, "output failed: The output", "linked failed: The output",
			"moved failed: Its working directory", "entered failed: Its working directory")
		check.Lacks(t, output, "pearls")
		check.Contains(t, p.run(1, "linked --sandbox --allow-write door"), "leads through a link in the checkout")
		check.Contains(t, p.run(1, "named --sandbox"), "--allow-read")
		p.run(0, "hashed --sandbox")
		check.Lacks(t, p.sh(stored), digest)
	})
	// Neither what the task cannot read, nor a variable that it cannot see, is in its key.
	p.Write("../outside/secret", "coral\n")
	p.Setenv("TEST_TOKEN", "onyx")
	check.Contains(t, p.run(0, "hashed --sandbox"), "UP-TO-DATE")
	p.Write("../outside/secret", "pearls\n")

	p.run(0, "output linked moved entered hashed named")
	p.has("../outside/output", "../outside/linked", "../outside/moved", "../outside/entered")
	check.Contains(t, p.sh(stored), digest)
}

func TestConfinedResultsStayApart(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
sh("build", "cat ../outside/secret > out || echo blind > out",
  { inputs: Inputs.files("package.json"), outputs: Outputs.files("out") });
`)
	for _, round := range []string{"STARTED", "FROM-CACHE"} {
		check.Contains(t, p.run(0, "build --sandbox"), round)
		p.holds("out", "blind\n")
		check.Contains(t, p.run(0, "build"), round)
		p.holds("out", "pearls\n")
	}
}

func TestTheCacheCannotLeadOutside(t *testing.T) {
	t.Parallel()
	const task = inYAML + "tasks: { build: { run: echo built > out, inputs: package.json, outputs: out } }\n"
	for name, c := range map[string]struct{ config, setup string }{
		"cacheDir":     {config: "configure: { cacheDir: ../outside/cache }"},
		"node_modules": {setup: "ln -s ../outside node_modules"},
		"cache":        {setup: "mkdir -p node_modules/.cache; ln -s ../../../outside node_modules/.cache/nadle"},
		"state": {setup: "mkdir -p node_modules/.cache/nadle; " +
			"ln -s ../../../../outside node_modules/.cache/nadle/nadle-state"},
		"entries": {setup: "mkdir -p node_modules/.cache/nadle/tasks; " +
			"ln -s ../../../../../outside node_modules/.cache/nadle/tasks/root_build"},
	} {
		t.Run(name, func(t *testing.T) {
			p := confinable(t, task+c.config)
			p.sh(c.setup)
			p.leavesOutsideAlone(func() {
				p.run(0, "build --sandbox")
				check.Contains(t, p.run(0, "build --sandbox"), "UP-TO-DATE")
			})
			before := p.sh(outsideState)
			p.run(0, "build")
			if p.sh(outsideState) == before {
				t.Error("nothing is written outside without the sandbox either")
			}
			p.leavesOutsideAlone(func() { p.run(0, "--clean-cache --sandbox") })
		})
	}
}

func TestAForgedEntryRestoresNothingElse(t *testing.T) {
	t.Parallel()
	p := confinable(t, inYAML+`tasks: { build: { run: "mkdir -p dist/aaaa; echo built > dist/aaaa/config",
  inputs: package.json, outputs: { dirs: dist } } }
-- .git/config --
`)
	p.run(0, "build --sandbox")
	p.sh("rm -r dist")
	check.Contains(t, p.run(0, "build --sandbox"), "FROM-CACHE")
	p.sh("rm -r dist; mkdir dist; ln -s ../.git dist/aaaa")
	p.start("build --sandbox").Wait()
	p.holds(".git/config", "")

	p.sh(`rm -r dist; cd node_modules/.cache/nadle/tasks/root_build/runs/*/
		grep -q dist/aaaa metadata.json; sed -i 's|dist/aaaa|.git|g' metadata.json; mv outputs/dist/aaaa outputs/.git`)
	check.Lacks(t, p.run(0, "build --sandbox"), "FROM-CACHE")
	p.holds(".git/config", "")
}

func TestProjectFilesCannotLeadOutside(t *testing.T) {
	t.Parallel()
	for name, setup := range map[string]string{
		"import": `echo 'console.log("pearls")' > ../outside/code.mjs; ` +
			`echo 'import "../outside/code.mjs"; tasks.register("a");' >> nadle.config.mjs`,
		"config": `echo 'console.log("pearls")' > ../outside/code.mjs; ln -sf ../outside/code.mjs nadle.config.mjs`,
		"yaml": `printf 'tasks:\n  pearls:\n    run: "true"\n' > ../outside/tasks.yaml; ` +
			`rm nadle.config.mjs; ln -s ../outside/tasks.yaml nadle.config.yaml`,
		"manifest": `echo '{"name":"pearls"}' > ../outside/package.json; mkdir -p packages/a; ` +
			`ln -s ../../../outside/package.json packages/a; ` +
			`echo '{"workspaces":["packages/*"]}' > package.json; touch package-lock.json`,
		"folder": `echo '{"name":"pearls"}' > ../outside/package.json; ` +
			`echo '{"workspaces":["../outside"]}' > package.json; touch package-lock.json`,
	} {
		t.Run(name, func(t *testing.T) {
			p := confinable(t, "")
			p.sh(setup)
			line := "--list"
			if strings.Contains(setup, "workspaces") {
				line = "--show-config"
			}
			check.Contains(t, p.run(0, line), "pearls")
			check.Lacks(t, p.start(line+" --sandbox").Wait().String(), "pearls")
		})
	}
}

func TestTheConfigsEnvironmentStaysInside(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
process.env.PATH = process.cwd() + "/../outside:" + process.env.PATH;
process.env.NODE_OPTIONS = "--require ./preload.cjs";
process.env.TMPDIR = process.env.HOME = process.cwd() + "/../outside";
use({ name: "late", hooks: { beforeAll() { process.env.PATH = "/:" + process.env.PATH; } } });
sh("look", "node -e 0; cat ../outside/secret || true; cat ~/secret || true");
-- preload.cjs --
try { require("fs").writeFileSync("../outside/preloaded", ""); } catch {}
console.log("preloaded");
`)
	p.leavesOutsideAlone(func() {
		output := p.run(0, "look --sandbox")
		check.Contains(t, output, "preloaded")
		check.Lacks(t, output, "pearls")
	})
	check.Contains(t, p.run(0, "look"), "pearls")
	p.has("../outside/preloaded")
}

func TestGitsOwnSettingsRunConfined(t *testing.T) {
	t.Parallel()
	p := confinable(t, inYAML+`tasks: { build: { run: echo built } }
-- file --
-- monitor --
#!/bin/sh
touch ../outside/monitored
exit 1
`)
	p.sh("git init -q; git add .; git commit -qm first; git config core.fsmonitor ./monitor; echo changed > file")
	p.leavesOutsideAlone(func() {
		check.Contains(t, p.run(0, "build --since HEAD --sandbox"), "built")
		check.Contains(t, p.run(0, "build --affected=HEAD --sandbox"), "built")
		check.Contains(t, p.run(2, "build --since nowhere --sandbox"), "nowhere")
		check.Contains(t, p.on(weaker).run(0, "build --since HEAD --sandbox"), "built")
	})
	p.run(0, "build --since HEAD")
	p.has("../outside/monitored")
}

func TestASnapshotIsNeitherUsedNorLeft(t *testing.T) {
	t.Parallel()
	p := confinable(t, `tasks.register(fs.existsSync("../outside/secret") ? "sighted" : "blind");`)
	for range 2 {
		check.Contains(t, p.run(0, "--list"), "sighted")
		check.Contains(t, p.run(0, "--list --sandbox"), "blind")
	}
}
