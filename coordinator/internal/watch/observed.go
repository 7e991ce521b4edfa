package watch

import (
	"context"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
)

// Observed is the inputs of tasks with Inputs.auto(), which each round finds anew. So a baseline from before a round
// cannot have them. Instead a snapshot from between rounds holds those that differ from what the tasks last saw.
type Observed interface {
	// Paths returns the absolute paths that the tasks used, each with whether they listed it.
	Paths() map[string]bool
	// Changed returns those that differ now.
	Changed(ctx context.Context) []string
}

// visitObserved watches before it compares.
func (w *walk) visitObserved(ctx context.Context, observed Observed) {
	w.used = observed.Paths()
	w.leadsToUsed = map[string]bool{}
	for path, listed := range w.used {
		if listed {
			w.watch(path)
		}
		if dir := filepath.Dir(path); !w.watched[dir] {
			w.watchAbove(path)
		}
		for ; !w.leadsToUsed[path]; path = filepath.Dir(path) {
			w.leadsToUsed[path] = true
		}
	}
	for _, path := range observed.Changed(ctx) {
		if _, declared := w.files[path]; !declared {
			var st unix.Stat_t
			_ = unix.Lstat(path, &st) // A path that is gone has a stamp too.
			w.files[path] = file{
				stamp: stamp.Of(&st), size: st.Size, ctime: st.Ctim.Nano(), mode: uint32(st.Mode), observed: true,
			}
		}
	}
}

// usedByTask reports whether a notification is about an observed input.
func (w *walk) usedByTask(path string) bool { return w.leadsToUsed[path] || w.used[filepath.Dir(path)] }
