//go:build linux

package sandbox

import (
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestPackageScriptsPassOutputsOnInside(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
-- nadle.config.yaml --
scripts:
  build: { dependsOn: ^build, inputs: { git: true }, outputs: { dirs: dist } }
  peek: {}
-- package.json --
{ "name": "hold", "workspaces": ["lib", "app"] }
-- package-lock.json --
{}
-- lib/package.json --
{ "name": "lib", "version": "1.0.0", "scripts": { "build": "mkdir -p dist && echo amber > dist/out" } }
-- app/package.json --
{
  "name": "app",
  "dependencies": { "lib": "*" },
  "scripts": { "build": "mkdir -p dist && cp ../node_modules/lib/dist/out dist", "peek": "cat ../../outside/secret" }
}
`)
	p.sh("rm nadle.config.mjs; mkdir node_modules; ln -s ../lib node_modules/lib")
	check.Contains(t, p.run(0, "build --sandbox"), "app:build DONE")
	p.holds("app/dist/out", "amber\n")
	p.sh("rm -r lib/dist app/dist")
	check.Contains(t, p.run(0, "build --sandbox"), "app:build FROM-CACHE")
	p.holds("app/dist/out", "amber\n")

	check.Lacks(t, p.run(1, "peek --sandbox"), "pearls")
	check.Contains(t, p.run(0, "peek"), "pearls")
}

func TestATrackedFileIsNeverIgnored(t *testing.T) {
	t.Parallel()
	p := confinable(t, `sh("note", "echo new | tee tracked.log loose.log");
-- .gitignore --
*.log
-- tracked.log --
old
`)
	p.sh("git init -q; git add -f tracked.log")
	output := p.run(1, "note --sandbox")
	check.Contains(t, output, "tracked.log (changed)")
	check.Lacks(t, output, "loose.log (")
	p.holds("tracked.log", "old\n")
	p.lacks("loose.log")

	p.run(0, "note")
	p.holds("tracked.log", "new\n")
}
