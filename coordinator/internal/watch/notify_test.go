package watch

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

func TestOnlyAChangeThatAScanWouldSeeMatters(t *testing.T) {
	t.Parallel()
	b := newBench(t, "cd ../.. && git init -q && mkdir lib && echo > lib/known && printf '*.log\\ndist\\n' > .gitignore")
	whole := []protocol.Declaration{{Type: protocol.DeclareGit, Patterns: []string{"."}}}
	b.Scope.Unignored = []*fileset.Set{check.Must(fileset.Declared(filepath.Join(b.Root, "lib"), whole))}
	watcher := check.Must(fsnotify.NewWatcher())
	defer watcher.Close()
	w := (&scanner{root: b.Root, watcher: watcher}).newWalk(b.Scope)
	w.visitScope(b.ctx, b.Scope)
	b.sh("rm lib/known && mkdir lib/dist lib/new other && touch lib/a.log lib/a.js app/notes app/src/a.log config")
	for path, want := range map[string]bool{
		"lib/known": true, "lib/new": true, "lib/a.js": true, "app/src/a.log": true, "config": true, ".gitignore": true,
		"lib/a.log": false, "lib/dist": false, "lib/gone": false, "other": false, "app/notes": false,
	} {
		if got := w.matters(b.Scope, filepath.Join(b.Root, path)); got != want {
			t.Errorf("%s matters: %t, want %t", path, got, want)
		}
	}
}

func TestAServicesWritesAfterItsStartComeToRest(t *testing.T) {
	t.Parallel()
	b := newBench(t, "echo > pid")
	b.Scope.Services = true
	counts := func(idle time.Duration) bool {
		return len(b.withoutEchoes([]string{filepath.Join(b.Root, "app/src/pid")}, time.Now().Add(-idle))) > 0
	}
	for round := 1; round <= maxEchoes+1; round++ {
		if counts(0) != (round < maxEchoes) {
			t.Fatalf("round %d is wrong", round)
		}
	}
	check.Contains(t, strings.Join(b.said, "\n"), "app/src/pid changes just after every start of a service")
	if !counts(time.Minute) {
		t.Error("a later edit was ignored")
	}
}
