package cache_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }

func copier(t *testing.T) *harness.Project {
	archive, err := os.ReadFile("testdata/fixtures/copier.txt")
	check.NoError(t, err)
	return harness.NewProject(t, string(archive))
}

func expect(t *testing.T, result harness.Result, outcome string) {
	t.Helper()
	if !strings.Contains(result.Expect(t, 0).Stdout, outcome+" build") {
		t.Fatalf("want %s, got %s", outcome, result)
	}
}

func TestRunsTakeTurns(t *testing.T) {
	t.Parallel()
	for outcome, release := range map[string]func(*harness.Project, *harness.Process){
		"UP-TO-DATE": func(project *harness.Project, _ *harness.Process) { project.Shell("echo > gate").Expect(t, 0) },
		"DONE":       func(_ *harness.Project, first *harness.Process) { first.Signal(syscall.SIGKILL) },
	} {
		project := copier(t)
		project.Shell("mkfifo gate").Expect(t, 0)
		project.Setenv("AFTER", "touch started; cat gate")
		first := project.Start("build")
		first.WaitForFile("started")
		project.Unsetenv("AFTER")
		second := project.Start("build")
		second.WaitForOutput("waiting for another run")
		release(project, first)
		if result := second.Wait().Expect(t, 0); !strings.Contains(result.Stdout, outcome) {
			t.Errorf("want %s, got %s", outcome, result)
		}
		first.Wait()
	}
}

// A limit on the size of files stands in for a full disk. The task only links the large file.
func TestFailedSaveLeavesNoEntry(t *testing.T) {
	t.Parallel()
	project := copier(t)
	project.Write("large", strings.Repeat("x", 4<<20))
	project.Setenv("AFTER", "ln large out/large")
	result := project.Shell("ulimit -f 2048; nadle build --reporter agent")
	expect(t, result, "DONE")
	if !strings.Contains(result.Stderr, "was not saved") || project.Exists("node_modules/.cache/nadle/tasks") {
		t.Fatalf("want a warning and no entry, got %s", result)
	}
	expect(t, project.Shell("./b"), "DONE")
	expect(t, project.Shell("rm -r out; ./b; cmp large out/large"), "FROM-CACHE")
}
