package migrate

import (
	"path/filepath"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestEachEditRunsWhatWireitRuns(t *testing.T) {
	t.Parallel()
	fixture := check.ReadFile(t, filepath.Join("testdata", "fixtures", "wireit.txt"))
	theirs, ours := harness.NewProject(t, fixture), harness.NewProject(t, fixture)
	theirs.UseNPMTools("wireit")
	ours.Shell("git init -q && nadle --init").Expect(t, 0)
	const ran = " > /dev/null && sort ran | xargs && rm ran"
	for _, c := range [][2]string{
		{"true", "bundle compile report stamp test"},
		{"touch p/app/notes p/lib/notes; echo 1 > p/app/node_modules/kept/index.js", "report stamp"},
		{"echo 1 > p/lib/src/a.ts", "bundle compile report stamp test"},
	} {
		want := theirs.Shell(c[0]+"; npm test"+ran).Expect(t, 0).Stdout
		got := ours.Shell(c[0]+"; nadle test"+ran).Expect(t, 0).Stdout
		if got != want || got != c[1]+"\n" {
			t.Fatalf("after %s Wireit ran %q and nadle %q, want %q:\n%s", c[0], want, got, c[1], ours.Read("nadle.config.ts"))
		}
	}
	// Wireit would run the test again too, although the bundle is the same.
	if got := ours.Shell("echo 1 > tools.lock; nadle test"+ran).Expect(t, 0).Stdout; got != "bundle report stamp\n" {
		t.Errorf("after an edit to a lock file of its own, nadle ran %q", got)
	}
	if got := ours.Read("p/app/node_modules/kept/index.js"); got != "1\n" {
		t.Errorf("an installed file was restored as an output: %q", got)
	}
}
