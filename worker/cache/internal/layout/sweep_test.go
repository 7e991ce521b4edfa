package layout

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

func TestSweepBoundsTheLogsAndTheOtherProjects(t *testing.T) {
	projects := filepath.Join(t.TempDir(), projectsName)
	project := func(digit string) *Folder {
		storage := protocol.Storage{UserDir: filepath.Join(projects, strings.Repeat(digit, 24)), NodeModules: "/none"}
		return &Folder{Path: t.TempDir(), Storage: storage}
	}
	stays := map[string]bool{}
	// The logs are sparse files.
	log := func(f *Folder, task key.Name, size int64, age time.Duration, want bool) {
		path, then := f.State(Logs, task)+".log", time.Now().Add(-age)
		check.NoError(t, f.Create(path, func() error { return os.WriteFile(path, nil, 0o600) }))
		check.NoError(t, os.Truncate(path, size))
		check.NoError(t, os.Chtimes(path, then, then))
		for _, other := range []string{Logs, ".", "..", ignoreName, "../" + ignoreName} {
			check.NoError(t, os.Chtimes(filepath.Join(StateDir(f.UserDir), other), then, then))
		}
		stays[path] = want
	}
	own := project("0")
	log(own, "root_older", maxLogs/2+1, time.Hour, false)
	log(own, "root_future", maxLogs/2, -time.Hour, false)
	log(own, "root_newer", maxLogs/2, time.Minute, true)
	log(own, "root_same_run", maxLogs/2+1, 2*time.Minute, true)
	began := time.Now().Add(-3 * time.Minute)
	log(project("1"), "root_recent", maxProjects/2, time.Hour, true)
	log(project("2"), "root_large", maxProjects/2, 2*time.Hour, false)
	own.Sweep(began)
	if _, err := os.Stat(project("2").UserDir); err != nil {
		t.Error("the projects were swept twice within an hour")
	}
	check.NoError(t, os.Chtimes(filepath.Join(projects, ignoreName), time.Time{}, time.Now().Add(-2*sweepInterval)))
	own.Sweep(began)
	for path, want := range stays {
		if _, err := os.Stat(path); (err == nil) != want {
			t.Errorf("%s: got %v, want it to stay: %v", path, err, want)
		}
	}
}
