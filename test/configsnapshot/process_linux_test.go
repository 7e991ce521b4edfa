package configsnapshot

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// childFaults runs nadle and returns the page faults of all children that it waited for. No process runs without one.
func childFaults(t *testing.T, project *harness.Project, args ...string) int {
	t.Helper()
	command := project.Command(args...)
	check.NoError(t, command.Start())
	// The process stays in /proc until it is reaped.
	harness.Eventually(t, "nadle has exited", func() bool {
		var info unix.Siginfo
		return unix.Waitid(unix.P_PID, command.Process.Pid, &info, unix.WEXITED|unix.WNOWAIT|unix.WNOHANG, nil) == nil &&
			info.Signo != 0
	})
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(command.Process.Pid) + "/stat")
	if failure := command.Wait(); err != nil || failure != nil {
		t.Fatal(args, err, failure)
	}
	const cminflt = 8
	faults, err := strconv.Atoi(strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))[cminflt])
	check.NoError(t, err)
	return faults
}

func TestWithNothingToDoNoProcessStarts(t *testing.T) {
	project := harness.NewProject(t, monorepo)
	if childFaults(t, project, "build") == 0 {
		t.Fatal("the first run seems to have started no process")
	}
	for _, args := range [][]string{{"build"}, {"--list"}, {"--get-yargs-completions", "nadle", "bu"}} {
		if childFaults(t, project, args...) != 0 {
			t.Errorf("nadle %s started a process", args)
		}
	}
}

func TestTasksKeepTheCallersTimerSlack(t *testing.T) {
	project := harness.NewProject(t, monorepo)
	project.Write("packages/script/package.json",
		`{ "name": "script", "scripts": { "build": "cat /proc/self/timerslack_ns > out" } }`)
	project.Run("build").Expect(t, 0)
	got, want := project.Read("packages/script/out"), project.Shell("cat /proc/self/timerslack_ns").Expect(t, 0).Stdout
	if got != want {
		t.Errorf("a task's slack is %q, want %q", got, want)
	}
}
