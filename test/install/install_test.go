// Package install follows the README's ways to install, outside the checkout.
package install

import (
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// tool runs a build tool with the user's environment, which holds its caches and registries.
func tool(t *testing.T, dir string, words ...string) {
	t.Helper()
	command := exec.CommandContext(t.Context(), words[0], words[1:]...)
	// The variables of a make that runs this test would reach the one that it starts.
	command.Dir, command.Env = dir, append(os.Environ(), "MAKEFLAGS=", "DESTDIR=")
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
}

// clone returns a clone of a new repository that holds the working tree, committed or not.
func clone(t *testing.T) string {
	t.Helper()
	for _, name := range []string{"Makefile", ".ci/npm/package.json.in", ".ci/npm/tsconfig.json"} {
		// The result cache of `go test` notes only the files that this process looks at.
		if _, err := os.Stat(filepath.Join(harness.Root(t), name)); err != nil {
			t.Fatal(err)
		}
	}
	origin := harness.NewProject(t)
	origin.Setenv("SOURCES", harness.Root(t))
	origin.Shell(`git init -q --bare origin.git &&
		git -C "$SOURCES" --git-dir="$PWD/origin.git" --work-tree=. add -A &&
		git -C "$SOURCES" --git-dir="$PWD/origin.git" --work-tree=. commit -qm Sources &&
		git clone -q "file://$PWD/origin.git" nadle`).Expect(t, 0)
	return origin.Path("nadle")
}

// example returns a copy of the example project.
func example(t *testing.T, sources string) *harness.Project {
	t.Helper()
	project := harness.NewProject(t)
	check.NoError(t, os.CopyFS(project.Dir, os.DirFS(filepath.Join(sources, "docs", "example"))))
	return project
}

func expectBuild(t *testing.T, project *harness.Project, binary string) {
	t.Helper()
	project.Use(binary)
	for _, want := range []string{"(done 4)", "(done 1 up-to-date 3)"} {
		if result := project.Run("build", "--reporter=agent").Expect(t, 0); !strings.Contains(result.Stdout, want) {
			t.Fatalf("want %s in %s", want, result)
		}
	}
	if page := project.Read("packages/site/dist/index.html"); !strings.Contains(page, "960 ml water") {
		t.Errorf("the example built this page:\n%s", page)
	}
}

func TestInstall(t *testing.T) {
	sources := clone(t)
	const version = "1.2.3-test"
	native := fmt.Sprintf("nadle-%s-%s", runtime.GOOS, runtime.GOARCH)
	tarball := "nadle-" + version + ".tgz"

	fromClone, prefix := example(t, sources), t.TempDir()
	tool(t, sources, "make", "install", "PREFIX="+prefix)

	// Other platforms, and -trimpath, would each compile every dependency again.
	tool(t, sources, "make", "dist", "PLATFORMS=", "DISTFLAGS=", "VERSION="+version)
	dist := filepath.Join(sources, "dist")
	binary := check.ReadFile(t, filepath.Join(dist, native))
	packed := check.ReadFile(t, filepath.Join(dist, tarball))
	sums := fmt.Sprintf("%x  %s\n%x  %s\n",
		sha256.Sum256([]byte(packed)), tarball, sha256.Sum256([]byte(binary)), native)
	if got := check.ReadFile(t, filepath.Join(dist, "SHA256SUMS")); got != sums {
		t.Error(check.Diff(sums, got))
	}
	if runtime.GOOS == "linux" {
		expectStatic(t, filepath.Join(dist, native))
	}

	fromTarball := example(t, sources)
	fromTarball.Setenv("TARBALL", filepath.Join(dist, tarball))
	fromTarball.Shell(`npm install --save-dev --offline --no-audit --no-fund "$TARBALL"`).Expect(t, 0)
	checkTypes(t, fromTarball, filepath.Join(sources, ".ci", "lint", "node_modules"))

	// Nothing that was installed may need the sources.
	check.NoError(t, os.RemoveAll(sources))
	expectBuild(t, fromClone, filepath.Join(prefix, "bin", "nadle"))
	expectBuild(t, fromTarball, fromTarball.Path("node_modules/.bin/nadle"))
	if fromTarball.Read("node_modules/.bin/nadle") != binary {
		t.Error("the package's bin is not the native binary")
	}
	if got := fromTarball.Run("--version").Stdout; got != version+"\n" {
		t.Errorf("the version is %q", got)
	}
	if !fromTarball.Exists("node_modules/nadle/nadle.schema.json") {
		t.Error("the package lacks the schema")
	}
}

func expectStatic(t *testing.T, path string) {
	t.Helper()
	file, err := elf.Open(path)
	check.NoError(t, err)
	defer file.Close()
	for _, segment := range file.Progs {
		if segment.Type == elf.PT_INTERP {
			t.Error("the binary needs a dynamic loader")
		}
	}
}

// checkTypes has strict tsc accept the example's configs and one from --init, and refuse a wrong one.
func checkTypes(t *testing.T, project *harness.Project, tools string) {
	t.Helper()
	initialized := harness.NewProject(t, `
-- package.json --
{ "scripts": { "build": "vite build", "test:unit": "vitest run" } }`)
	initialized.Run("--init").Expect(t, 0)
	project.Write("initialized.ts", initialized.Read("nadle.config.ts"))
	project.Write("wrong.ts", `import { tasks, ExecTask } from "nadle";
tasks.register("a", { run: ExecTask, options: { command: 1 } });`)
	project.Setenv("TOOLS", tools)
	const tsc = `"$TOOLS/.bin/tsc" --strict --noEmit --target es2022 `
	project.Shell(tsc+`--module nodenext --typeRoots "$TOOLS/@types" --types node `+
		`nadle.config.ts packages/*/nadle.config.ts`).Expect(t, 0)
	// The declarations themselves need no other package.
	result := project.Shell(tsc + "--module preserve initialized.ts wrong.ts")
	if result.Code == 0 || !strings.HasPrefix(result.Stdout, "wrong.ts(2,") ||
		strings.Count(result.Stdout, "error TS") != 1 {
		t.Errorf("want one error, in wrong.ts: %s", result)
	}
}
