package pool

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestGOMAXPROCSOnlyLowersTheNumberOfWorkers(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, "")
	p.Unsetenv("NADLE_MAX_WORKERS")
	const show = "nadle --show-config --max-workers=100% | grep maxWorkers"
	usual := p.Shell(show).Expect(t, 0).Stdout
	check.Contains(t, p.Shell(fmt.Sprint("GOMAXPROCS=", 32*runtime.NumCPU(), " ", show)).Expect(t, 0).Stdout, usual)
	check.Contains(t, p.Shell("GOMAXPROCS=1 "+show).Expect(t, 0).Stdout, `"maxWorkers": 1,`)
}

func TestNoProcessSurvivesInANamespaceThatShowsItsParentsProc(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `
sh("slow", "./escape; sleep 120 & echo $! >> escaped; wait", { timeout: 2000 });
sh("serve", "sleep 120 >/dev/null 2>&1 & echo $! > daemon");`)
	const unshare = "unshare --user --map-root-user --pid --fork "
	if result := p.Shell(unshare + "true; echo $?"); result.Stdout != "0\n" {
		t.Skip("This needs unshare and user namespaces: ", result.Stderr)
	}
	// The ids count only within the namespace, and all in it ends with the shell.
	p.Write("inside", `nadle serve slow --reporter=agent
for pid in $(cat escaped); do kill -0 $pid 2>/dev/null && echo survived || echo gone; done
kill -0 $(cat daemon) && echo the daemon lives`)
	result := p.Shell(unshare + "sh inside")
	check.Contains(t, result.Stderr, "timed out")
	check.Contains(t, result.Stdout, "gone\ngone\nthe daemon lives\n")
}
