// Package released tests that what the release a244c98 stored, and what was built against it, still works.
//
// record.sh wrote the fixtures in testdata with the binary of that release. On a platform that has none, it writes
// them before the tests start. When a test here fails, fix the code or add a migration. Recording with a newer binary
// would only hide the break.
package released

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const (
	cacheDir   = "node_modules/.cache/nadle"
	outputDirs = "out packages/app/dist packages/lib/dist"
)

// cacheable lists the cacheable tasks that `check` runs.
var cacheable = []string{"check", "command", "function", "packages:app:build", "packages:lib:build"}

var record = flag.Bool("record", false, "have the release write new fixtures, as on a platform without stored ones")

// fixtures is the folder that record.sh filled on this platform. Keys hold the platform, so no other's can be a hit.
var fixtures = filepath.Join("testdata", runtime.GOOS+"-"+runtime.GOARCH)

func TestMain(m *testing.M) {
	flag.Parse()
	if _, err := os.Stat(fixtures); err != nil || *record {
		fixtures = check.Must(os.MkdirTemp("", "nadle-released-"))
		defer func() { _ = os.RemoveAll(fixtures) }()
		if output, err := exec.Command("bash", "record.sh", fixtures).CombinedOutput(); err != nil {
			panic(fmt.Sprintf("record.sh: %v\n%s", err, output))
		}
	}
	m.Run()
}

// extract gives the files their recorded modes and the present time.
func extract(t *testing.T, archive, dir string) {
	t.Helper()
	check.NoError(t, os.MkdirAll(dir, 0o755))
	output, err := exec.Command("tar", "-xopmzf", archive, "-C", dir).CombinedOutput()
	if err != nil {
		t.Fatalf("tar: %v\n%s", err, output)
	}
}

// checkout returns the project as the release left it, with its outputs and its cache.
func checkout(t *testing.T) *harness.Project {
	t.Helper()
	p := harness.NewProject(t)
	extract(t, filepath.Join(fixtures, "project.tar.gz"), p.Dir)
	p.Shell("git init -q").Expect(t, 0)
	p.Setenv("FLAVOR", "plain")
	return p
}

// expectAll runs `check`, and expects this status for each of the cacheable tasks.
func expectAll(t *testing.T, p *harness.Project, status string) {
	t.Helper()
	result := p.Run("check", "--reporter=agent", "--why", "--", "--strict").Expect(t, 0)
	for _, task := range cacheable {
		expectStatus(t, result, status, task)
	}
}

func expectStatus(t *testing.T, result harness.Result, status, task string) {
	t.Helper()
	reports := func(line string) bool { return strings.HasPrefix(line+" ", status+" "+task+" ") }
	if !slices.ContainsFunc(strings.Split(result.Stdout, "\n"), reports) {
		t.Errorf("Task %s is not %s:\n%s", task, status, result)
	}
}

// outputs lists the project's outputs with their kinds, modes, targets and contents.
func outputs(t *testing.T, p *harness.Project) string {
	t.Helper()
	return p.Shell(`for path in $(find `+outputDirs+` | sort); do
		echo "$path $(readlink "$path")"
		if [ -L "$path" ]; then :; elif [ -f "$path" ]; then ls -l "$path" | cut -c1-10; cat "$path"; fi
	done`).Expect(t, 0).Stdout
}

// expectLogs reads the logs of a command, a function and a package script.
func expectLogs(t *testing.T, p *harness.Project) {
	t.Helper()
	for _, c := range []struct{ task, level, want string }{
		{"command", "log", "copied in release mode\n#nadle is not a channel here\n"},
		{"function", "log", "to stdout\na warning\n"},
		{"function", "info", "to stdout\na warning\na detail\n"},
		{"packages:app:build", "log", "built app\n"},
	} {
		check.Equal(t, p.Run("--logs", c.task, "--log-level", c.level, "--reporter=agent").Expect(t, 0).Stdout, c.want)
	}
}
