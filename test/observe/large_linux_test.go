package observe_test

import (
	"flag"
	"fmt"
	"os"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

var large = flag.Bool("large", false, "read 200,000 files in place of 2,000")

func TestManyFiles(t *testing.T) {
	c := observing(t, "", "find data -type f -exec cat {} + >out")
	folders := map[bool]int{false: 2, true: 200}[*large]
	for i := range folders {
		dir := c.Path(fmt.Sprintf("data/some/package-%d/lib", i))
		check.NoError(t, os.MkdirAll(dir, 0o755))
		for j := range 1000 {
			check.NoError(t, os.WriteFile(fmt.Sprintf("%s/module-%d.js", dir, j), nil, 0o644))
		}
	}
	const edit = "echo 1 >data/some/package-1/lib/module-7.js"
	for _, step := range [][2]string{{"", ran}, {"", upToDate}, {"rm out", restored}, {edit, ran}} {
		c.sh(step[0])
		command := c.Command("build", "--reporter", "agent")
		check.Contains(t, string(check.Must(command.Output())), step[1]+" build")
		// This is the peak of the largest process that was waited for, the worker. The coordinator takes up to 55 MB more.
		peak := command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss >> 10
		t.Logf("%s: %d MB", step[1], peak)
		if peak >= 135 && os.Getenv("NADLE_TEST_RACE") == "" {
			t.Errorf("%s took %d MB", step[1], peak)
		}
	}
}
