package yamlconfig

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// goProject shares the build cache of this test run, since the standard library takes long to compile.
func goProject(t *testing.T, archive string) *harness.Project {
	t.Helper()
	project := harness.NewProject(t, archive)
	for _, name := range []string{"GOCACHE", "CGO_ENABLED"} {
		value, err := exec.Command("go", "env", name).Output()
		check.NoError(t, err)
		project.Setenv(name, strings.TrimSpace(string(value)))
	}
	return project
}

func TestInitForGoModules(t *testing.T) {
	t.Parallel()
	project := goProject(t, `
-- go.work --
go 1.22
use (
	.
	./cmd/app
)
-- go.mod --
module example.com/lib
go 1.22
-- lib.go --
package lib
const Word = "one"
-- cmd/app/go.mod --
module example.com/app
go 1.22
-- cmd/app/main.go --
package main
import "example.com/lib"
func main() { println(lib.Word) }
-- outside/go.mod --
module example.com/outside
go 1.22
-- outside/outside.go --
package outside
-- outside/magefiles/magefile.go --
//go:build mage

package main
-- tools/go.mod --
module example.com/tools
-- testdata/go.mod --
not a module
`)
	project.Shell("touch tools/nadle.config.ts && nadle --init").Expect(t, 2)
	if project.Exists("nadle.config.yaml") || project.Exists("cmd/app/nadle.config.yaml") {
		t.Fatal("a refused --init left a file")
	}
	project.Shell("rm tools/nadle.config.ts && cd cmd && nadle --init").Expect(t, 0)
	check.Contains(t, project.Run("build", "test", "--reporter=agent").Expect(t, 0).Stdout, "(done 6)")
	check.Contains(t, project.Run("cmd:app:build", "outside:test", "--reporter=agent").Expect(t, 0).Stdout,
		"up-to-date 3)")
	const edit = `echo 'package lib; const Word = "two"' > lib.go && nadle build --reporter=agent && cmd/app/bin/app 2>&1`
	check.Contains(t, project.Shell(edit).Expect(t, 0).Stdout, "UP-TO-DATE outside:build", "two\n")
}

func TestInitForOneGoModule(t *testing.T) {
	t.Parallel()
	project := goProject(t, "-- go.mod --\nmodule app\ngo 1.22\n-- main.go --\npackage main\nfunc main() {}\n")
	project.Run("--init").Expect(t, 0)
	check.Contains(t, project.Run("build", "test", "--reporter=agent").Expect(t, 0).Stdout, "(done 2)")
	check.Contains(t, project.Shell("rm -r bin && nadle build test --reporter=agent && bin/app").Expect(t, 0).Stdout,
		"FROM-CACHE build", "UP-TO-DATE test", "[no test files]")
	project.Run("biuld").Expect(t, 3)
}

func TestInitLeavesASourceFolderCalledBin(t *testing.T) {
	t.Parallel()
	project := goProject(t, `
-- go.mod --
module app
go 1.22
-- bin/app/main.go --
package main
func main() { println("one") }
`)
	project.Shell("git init -q . && nadle --init && nadle build").Expect(t, 0)
	const edit = `echo 'package main; func main() { println("two") }' > bin/app/main.go && nadle build && gobin/app 2>&1`
	check.Contains(t, project.Shell(edit).Expect(t, 0).Stdout, "two\n")
	if got := project.Read(".gitignore"); got != "/gobin/\n" {
		t.Errorf(".gitignore holds %q", got)
	}
}

// TestGuide takes the guide's files from its YAML blocks, and compares each command's lines in any order.
func TestGuide(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip("python3 is not installed")
	}
	guide := check.ReadFile(t, filepath.Join(harness.Root(t), "docs", "guides", "go-and-python.md"))
	archive := check.ReadFile(t, filepath.Join("testdata", "fixtures", "go-and-python.txt"))
	for _, block := range regexp.MustCompile("(?s)```yaml\n# (\\S+)\n(.*?)```").FindAllStringSubmatch(guide, -1) {
		archive += "-- " + block[1] + " --\n" + block[2]
	}
	project := goProject(t, archive)
	project.Shell("git init -q -b main . && git add -A && git commit -qm first").Expect(t, 0)
	sorted := func(output string) string {
		return strings.Join(slices.Sorted(slices.Values(project.Normalize(output))), "\n")
	}
	commands := regexp.MustCompile("(?m)^\\$ (.*)\n((?:[^$`].*\n)*)").FindAllStringSubmatch(guide, -1)
	if len(commands) == 0 {
		t.Fatal("the guide has no command")
	}
	for _, command := range commands {
		result := project.Shell(command[1]).Expect(t, 0)
		if want, got := sorted(command[2]), sorted(result.Stdout+result.Stderr); got != want {
			t.Errorf("%s (- guide, + actual)\n%s", command[1], check.Diff(want, got))
		}
	}
}
