package pool

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// cgroupWithQuota makes a cgroup below this process's own, which may use so many processors.
func cgroupWithQuota(t *testing.T, processors int) (dir string) {
	t.Helper()
	own, _ := os.ReadFile("/proc/self/cgroup")
	var parent, file string
	for line := range strings.Lines(string(own)) {
		switch fields := strings.SplitN(strings.TrimSpace(line), ":", 3); {
		case slices.Contains(strings.Split(fields[1], ","), "cpu"):
			parent, file = filepath.Join("/sys/fs/cgroup", fields[1], fields[2]), "cpu.cfs_quota_us"
		case fields[1] == "" && parent == "":
			parent, file = filepath.Join("/sys/fs/cgroup", fields[2]), "cpu.max"
		}
	}
	if _, err := os.Stat(filepath.Join(parent, "cgroup.procs")); parent == "" || err != nil {
		t.Skip("This needs cgroups, mounted at /sys/fs/cgroup.")
	}
	dir, err := os.MkdirTemp(parent, "nadle-test-") //nolint:usetesting // Only a folder there is a cgroup.
	if err != nil {
		t.Skip("This needs the right to make a cgroup: ", err)
	}
	t.Cleanup(func() { check.NoError(t, os.Remove(dir)) })
	// The quota is in microseconds for each period, which is 100 ms in a new cgroup.
	if err := os.WriteFile(filepath.Join(dir, file), fmt.Append(nil, processors*100_000), 0o600); err != nil {
		t.Skip("This needs a cgroup with the cpu controller: ", err)
	}
	return dir
}

func TestAContainersQuotaLimitsTheWorkers(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("strace"); err != nil {
		t.Skip("This needs strace.")
	}
	procs := filepath.Join(cgroupWithQuota(t, 3), "cgroup.procs")
	p := newProject(t, 1, "")
	p.Unsetenv("NADLE_MAX_WORKERS")
	// Go never counts fewer than two processors, so strace has a small machine report sixteen.
	const show = " strace -f -o /dev/null -e inject=sched_getaffinity:poke_exit=@arg3=ffff " +
		"nadle --show-config --max-workers=100% --config-key maxWorkers"
	if result := p.Shell("strace -o /dev/null true"); result.Code != 0 {
		t.Skip("This needs ptrace: ", result.Stderr)
	}
	for _, variable := range []string{"", "GOMAXPROCS=64"} {
		check.Lines(t, strings.Fields(p.Shell("echo $$ > "+procs+"; "+variable+show).Expect(t, 0).Stdout), "3")
	}
}
