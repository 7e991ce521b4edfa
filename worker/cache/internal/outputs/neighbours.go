package outputs

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Tasks whose outputs may overlap take turns: each holds its own lock alone, and its neighbours' locks shared. All
// take them in the order of their names, so none can wait for another that waits for it.

// patience bounds the wait for a neighbour that is not cacheable, since that may be a watcher which never ends.
const patience = 5 * time.Second

// neighbours returns the task's neighbours whose locks come before its own, or else those that come after.
func (t *Task) neighbours(before bool) []protocol.Neighbour {
	name := func(n protocol.Neighbour) string { return string(key.NameOf(n.ID)) }
	list := slices.DeleteFunc(slices.Clone(t.Dispatch.Neighbours), func(n protocol.Neighbour) bool {
		return name(n) < string(t.Name) != before
	})
	slices.SortFunc(list, func(a, b protocol.Neighbour) int { return strings.Compare(name(a), name(b)) })
	return list
}

// waitFor takes the neighbours' locks, and notes which files are theirs. It tries each once even if ctx has ended.
func (t *Task) waitFor(ctx context.Context, neighbours []protocol.Neighbour) {
	for _, neighbour := range neighbours {
		wait, stop := context.WithCancel(ctx)
		if !neighbour.Cacheable {
			defer time.AfterFunc(patience, stop).Stop()
		}
		lock, err := t.LockShared(wait, key.NameOf(neighbour.ID))
		stop()
		if err == nil {
			t.neighbourLocks = append(t.neighbourLocks, lock)
		} else {
			t.Crowded = neighbour.Label
		}
		if x := t.Read(key.NameOf(neighbour.ID)); x != nil {
			for i := range x.Files {
				s := &x.Files[i]
				if s.Role == index.Output && s.Kind() != key.Absent && (s.Owner.Ours() || s.Owner == index.Shared) {
					t.claims[s.Path] = append(t.claims[s.Path], s)
				}
			}
		}
	}
}

// leftByNeighbour reports whether a hashed file is as another task left it.
func (t *Task) leftByNeighbour(s *index.State) bool {
	return slices.ContainsFunc(t.claims[s.Path], func(claim *index.State) bool { return sameContents(claim, s) })
}

// isNeighbours reports whether a hashed file that this run did not write is another task's.
func (t *Task) isNeighbours(s *index.State) bool {
	if t.wasOurs(s.Path) {
		return !sameContents(t.known[s.Path], s) && t.leftByNeighbour(s)
	}
	return len(t.claims[s.Path]) > 0
}

// withoutNeighbours drops from sorted outputs the files that isTheirs picks, and other tasks' folders that then
// hold nothing.
func (t *Task) withoutNeighbours(files []index.State, isTheirs func(*index.State) bool) []index.State {
	if len(t.claims) == 0 {
		return files
	}
	files = slices.DeleteFunc(files, func(s index.State) bool { return isFile(&s) && isTheirs(&s) })
	used := map[string]bool{}
	for i := range files {
		for name := files[i].Path; isFile(&files[i]) && strings.Contains(name, "/"); used[name] = true {
			name = name[:strings.LastIndex(name, "/")]
		}
	}
	return slices.DeleteFunc(files, func(s index.State) bool {
		return !isFile(&s) && !used[s.Path] && t.isNeighbours(&s)
	})
}
