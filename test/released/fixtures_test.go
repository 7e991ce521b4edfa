// Package released tests that what the release a244c98 stored, and what was built against it, still works.
//
// record.sh wrote the archives in testdata with the binary of that release. When a test here fails, fix the code or
// add a migration. Recording with a newer binary would only hide the break.
package released

import (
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

// keys holds the release's key for each cacheable task that `check` runs, on the platforms that have fixtures.
var keys = map[string]map[string]string{
	"linux-amd64": {
		"check":              "96e6da3f6666ccf0e76de8665358a440209867c78f28aeef8dbe8c5827ae6ee9",
		"command":            "8068129186b54e07789deb98caaa323ac9a4efee84b4db41e3fef6893bc0be0e",
		"function":           "f8941a0605e1ca6d82383c9c68c566f0d83e90fdf80ed69593719538b845506c",
		"packages:app:build": "8587ac418360155c68fb0dc59be3c30d92ea624cfe3dc2d890d5162f46b4b9db",
		"packages:lib:build": "e83e311787a82e11119e4949b3b035ec57980da4f0a1f8475ddaf658a6a8bdd9",
	},
}[platform]

const platform = runtime.GOOS + "-" + runtime.GOARCH

// fixture returns the path of an archive of this platform. Keys hold the platform, so no other's can be a hit.
func fixture(t *testing.T, name string) string {
	t.Helper()
	if keys == nil {
		t.Skipf("The released binary has written no fixtures on %s: run record.sh, and add its keys.", platform)
	}
	return filepath.Join("testdata", platform, name)
}

// extract gives the files their recorded modes and the present time.
func extract(t *testing.T, archive, dir string) {
	t.Helper()
	check.NoError(t, os.MkdirAll(dir, 0o755))
	output, err := exec.Command("tar", "-xpmzf", archive, "-C", dir).CombinedOutput()
	if err != nil {
		t.Fatalf("tar: %v\n%s", err, output)
	}
}

// checkout returns the project as the release left it, with its outputs and its cache.
func checkout(t *testing.T) *harness.Project {
	t.Helper()
	archive := fixture(t, "project.tar.gz")
	p := harness.NewProject(t)
	extract(t, archive, p.Dir)
	p.Shell("git init -q").Expect(t, 0)
	p.Setenv("FLAVOR", "plain")
	return p
}

// expectAll runs `check`, and expects this status for each of the cacheable tasks.
func expectAll(t *testing.T, p *harness.Project, status string) {
	t.Helper()
	result := p.Run("check", "--reporter=agent", "--why", "--", "--strict").Expect(t, 0)
	for task := range keys {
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

func expectText(t *testing.T, want, got string) {
	t.Helper()
	if got != want {
		t.Error(check.Diff(want, got))
	}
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
		expectText(t, c.want, p.Run("--logs", c.task, "--log-level", c.level, "--reporter=agent").Expect(t, 0).Stdout)
	}
}
