//go:build linux

package sandbox

import (
	"errors"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/check"
)

func TestDeclaredOutputsAreKept(t *testing.T) {
	asEachUser(t, `
const outputs = [Outputs.dirs("dist", "shape"),
  Outputs.files("report.txt", "src/**/*.gen.js", "node_modules/.client/index.js")];
sh("build", `+"`"+`
  rm -rf dist shape/* report.txt src/old.gen.js
  mkdir -p dist/deep/empty dist/locked shape/file src/new node_modules/.client
  echo new > dist/deep/file; echo tool > dist/tool; chmod 4755 dist/tool; ln -s deep/file dist/link; mkfifo dist/pipe
  echo shut > dist/locked/file; chmod 0 dist/locked/file dist/locked
  echo folder > shape/folder; echo file > shape/file/inner
  echo report > report.txt; echo gen > src/new/a.gen.js; echo client > node_modules/.client/index.js
  echo scratch > node_modules/scratch; rm -r node_modules/package
  echo log > debug.log; mkdir -p coverage/deep; echo 1 > coverage/deep/index; echo x > src/local.tmp
  touch src/main.js; cp src/main.js "$TMPDIR"; mv "$TMPDIR/main.js" src; echo x > passing; rm passing
`+"`"+`, { outputs, sandbox: true });
sh("broken", "echo why > report.txt; exit 3", { outputs, sandbox: true });
sh("nested", "mkdir out; echo here > out/file", { outputs: Outputs.dirs("out"), workingDir: "src", sandbox: true });
sh("allowed", "mkdir -p notes; echo kept > notes/file", { sandbox: { write: ["notes"] } });
-- .gitignore --
*.log
coverage/
-- src/.gitignore --
*.tmp
-- src/main.js --
main
-- src/old.gen.js --
-- dist/stale --
-- dist/deep/stale --
-- shape/file --
-- shape/folder/inner --
-- report.txt --
-- node_modules/package/index.js --
`, func(t *testing.T, p *project) {
		p.run(0, "build nested allowed")
		for name, content := range map[string]string{
			"dist/deep/file": "new", "dist/link": "new", "shape/folder": "folder", "shape/file/inner": "file",
			"report.txt": "report", "src/new/a.gen.js": "gen", "node_modules/.client/index.js": "client", "src/main.js": "main",
			"src/out/file": "here", "notes/file": "kept",
		} {
			p.holds(name, content+"\n")
		}
		p.has("dist/deep/empty", "dist/locked/file", "node_modules/package/index.js")
		p.lacks("dist/stale", "dist/deep/stale", "dist/pipe", "src/old.gen.js", "node_modules/scratch", "debug.log",
			"coverage", "src/local.tmp")
		if info, err := os.Stat(p.Path("dist/tool")); err != nil || info.Mode() != 0o755 {
			t.Errorf("dist/tool is %v: %v", info, err)
		}
		check.Contains(t, p.run(1, "broken"), "exit code 3", "This ran in the sandbox")
		p.holds("report.txt", "why\n")
	})
}

func TestOtherChangesFailTheTask(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
sh("stray", "echo out > out; echo more >> src/edited; rm src/removed; chmod +x src/mode; rm -r docs; " +
  "mkdir docs empty; echo x > new; echo '*' > .gitignore", { outputs: Outputs.files("out") });
sh("many", "for i in $(seq 10 39); do touch file$i; done");
-- src/edited --
text
-- src/removed --
-- src/mode --
-- docs/page --
`)
	check.Contains(t, p.run(1, "stray --sandbox"), "src/edited (changed)", "src/removed (deleted)", "src/mode (changed)",
		"docs/page (deleted)", "empty/ (created)", "new (created)", `outputs: [Outputs.files(".gitignore")]`)
	p.holds("src/edited", "text\n")
	p.has("out", "src/removed", "docs/page")
	p.lacks("new", "empty", ".gitignore")
	check.Contains(t, p.run(1, "many --sandbox"), "file29 (created)\n  and 10 more")
	p.run(0, "stray")
	p.has("new")
}

func TestProtectedPaths(t *testing.T) {
	t.Parallel()
	attacks := map[string]string{
		"hook":     "echo x > .git/hooks/planted",
		"config":   "echo // >> nadle.config.mjs",
		"import":   "echo // >> tools/shared.mjs",
		"shelter":  "cp -r tools copy; rm -r tools; ln -s copy tools",
		"new":      "mkdir -p other; touch other/nadle.config.ts",
		"nested":   "mkdir -p dist/.git; touch dist/.git/config",
		"cache":    "mkdir -p node_modules/.cache/nadle; touch node_modules/.cache/nadle/planted",
		"link":     "ln -s ../outside/secret leak",
		"zigzag":   "ln -s . here; ln -s here/../outside/secret leak2",
		"absolute": `ln -s "$PWD/../outside" leak3`,
	}
	config := `import "./tools/shared.mjs";` + "\n"
	for name, script := range attacks {
		config += `sh("` + name + `", '` + script +
			`', { outputs: Outputs.dirs("."), ...(process.env.OPT && { sandbox: { write: ["."] } }) });` + "\n"
	}
	p := confinable(t, config+"-- tools/shared.mjs --\n-- .git/hooks/sample --\n")
	const state = "cat nadle.config.mjs tools/shared.mjs; find .git tools -printf '%p %y\n'"
	before := p.sh(state)
	line := strings.Join(slices.Sorted(maps.Keys(attacks)), " ")
	output := p.run(1, line+" --parallel --continue --sandbox --allow-write .")
	for name := range attacks {
		check.Contains(t, output, "Task "+name+" FAILED")
	}
	p.Setenv("OPT", "1")
	check.Contains(t, p.run(1, "import"), "tools/shared.mjs (changed, and protected)")
	p.Unsetenv("OPT")
	if after := p.sh(state); after != before {
		t.Errorf("from\n%s\nto\n%s", before, after)
	}
	planted := []string{
		".git/hooks/planted", "other/nadle.config.ts", "dist/.git", "node_modules/.cache/nadle/planted", "leak", "leak2",
		"leak3",
	}
	p.lacks(planted...)
	p.sh("rm -rf here copy")
	p.run(0, line)
	p.has(planted...)
}

func TestOutputsWithoutNamespaces(t *testing.T) {
	asEachUser(t, inYAML+`tasks:
  build: { run: "set -e; rm -rf dist/*; echo new > dist/file; echo one > deep/single",
    outputs: { dirs: dist, files: deep/single } }
  idle: { run: exit 1, outputs: { dirs: unused, files: unwritten } }
  copy: { run: CopyTask, options: { from: deep/single, into: out }, outputs: { dirs: out } }
  stray: { run: echo x > stray }
  hook: { run: echo x > .git/hooks/planted, outputs: { dirs: .git/hooks } }
  glob: { run: echo >> nadle.config.yaml, outputs: { files: "*.yaml" } }
-- dist/stale --
-- .git/hooks/sample --
`, func(t *testing.T, p *project) {
		p.on(weaker).run(0, "build copy --sandbox")
		p.holds("dist/file", "new\n")
		p.holds("out/single", "one\n")
		p.run(1, "idle --sandbox")
		check.Contains(t, p.run(1, "stray --sandbox"), "Permission denied", "This ran in the sandbox")
		p.run(1, "hook --sandbox")
		check.Contains(t, p.run(1, "glob --sandbox"), "cannot let a task write in")
		p.lacks("dist/stale", "unused", "unwritten", "stray", ".git/hooks/planted")
		p.run(0, "stray hook glob")
		p.has("stray", ".git/hooks/planted")
	})
}

func TestAnotherUsersProjectAndOddNames(t *testing.T) {
	t.Parallel()
	p := confinable(t, `sh("build", "echo new > src/out", { outputs: Outputs.files("src/out") });
-- src/main --
`)
	odd := p.Path(`../a,b:c\d e`)
	check.NoError(t, os.Rename(p.Dir, odd))
	p.Dir = odd
	if os.Getuid() == 0 {
		p.sh("chown -R 54321:54321 .")
	}
	// The sandbox's own files cannot be in the project that it mounts.
	p.Setenv("TMPDIR", p.Path("src"))
	if output := p.run(0, "build --sandbox"); strings.Contains(output, "weaker") {
		t.Error(output)
	}
	p.holds("src/out", "new\n")
}

func TestChangesInMemory(t *testing.T) {
	t.Parallel()
	if _, err := unix.Getxattr("/dev/shm", "user.absent", nil); errors.Is(err, unix.ENOTSUP) {
		t.Skip("this kernel's tmpfs has no user attributes")
	}
	p := confinable(t, `
sh("build", "rm -r dist; mkdir dist; echo new > dist/file", { outputs: Outputs.dirs("dist"), sandbox: true });
-- dist/stale --
`).on(awkward)
	check.Lacks(t, p.run(0, "build"), "weaker")
	p.holds("dist/file", "new\n")
	p.lacks("dist/stale")
}
