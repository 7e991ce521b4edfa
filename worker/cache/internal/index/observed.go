package index

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// StampOf returns the stamp that the State of a regular file has.
func StampOf(st *unix.Stat_t) stamp.Stamp { return stamp.Stamp(0).Add(st) }

// unfollowed reports whether a state leaves out a link's target and a folder's contents.
func (r Role) unfollowed() bool { return r == Output || r == Observed }

// isShared reports whether many tasks are likely to use a path: it is installed, or lies outside the project.
func isShared(path string) bool {
	return strings.HasPrefix(path, "/") || strings.HasPrefix(path, "../") || strings.Contains(path, "node_modules/")
}

// HashShared is Hash for an Observed file. It reads a tool or a package once, however many tasks use it.
func (p *Project) HashShared(ctx context.Context, s *State) error {
	const leastSize = 4 << 10
	if !isShared(s.Path) || s.Size < leastSize || p.Policy != nil {
		return p.Hash(ctx, s, nil)
	}
	stored, _ := p.hashed.Load(s.Path)
	known, _ := stored.(*State)
	err := p.Hash(ctx, s, known)
	if err == nil {
		p.hashed.Store(s.Path, new(*s))
	}
	return err
}

// sharedStamps holds the stamps that the fast checks of a run have taken of shared paths, since a task last ended.
type sharedStamps struct {
	sync.RWMutex
	byPath map[string]stamp.Stamp
}

// ShareStats forgets what fast checks have seen so far. With on, those that follow stat each shared path once.
func (p *Project) ShareStats(on bool) {
	if p.stamps.Store(nil); on {
		p.stamps.Store(&sharedStamps{byPath: map[string]stamp.Stamp{}})
	}
}

// compareObserved is the fast check of one observed path.
func (p *Project) compareObserved(root int, then *State) error {
	shared := p.stamps.Load()
	if then.Role != Observed || !isShared(then.Path) {
		shared = nil
	}
	if shared != nil {
		shared.RLock()
		now, known := shared.byPath[then.Path]
		shared.RUnlock()
		if known && now == then.Stamp {
			return nil
		}
	}
	now, err := p.statAt(root, then.Path, State{Path: then.Path, Role: then.Role}, time.Time{})
	switch {
	case err != nil:
		return err
	case now.Stamp == then.Stamp && shared != nil:
		shared.Lock()
		defer shared.Unlock()
		shared.byPath[then.Path] = now.Stamp
	case now.Stamp == then.Stamp:
	case then.Role != ObservedFolder || now.Kind() != key.Folder || then.Kind() != key.Folder:
		return errChanged
	// A file that came and went, such as an editor's, has changed only the folder's stamp.
	case p.Hash(context.Background(), &now, nil) != nil || now.Sum != then.Sum:
		return errChanged
	}
	return nil
}

// withWritten adds the task's observed outputs to the states of its declared ones.
func (t *Task) withWritten(files []State) ([]State, error) {
	if !protocol.Auto(t.Dispatch.Task.Outputs) {
		return files, nil
	}
	written := t.Written
	if written == nil {
		if x := t.Read(t.Name); x != nil {
			written = OutputPaths(x.Files)
		}
	}
	for _, path := range written {
		s, err := t.Stat(path, Output)
		if err != nil {
			return nil, err
		}
		if s.Kind() != key.Absent {
			files = append(files, s)
		}
	}
	return files, nil
}

// OutputPaths returns the paths of the outputs among states. It is never nil.
func OutputPaths(states []State) []string {
	paths := []string{}
	for i := range states {
		if states[i].Role == Output {
			paths = append(paths, states[i].Path)
		}
	}
	return slices.Clip(paths)
}

// WithoutObserved returns a new list without the states that only the fast check needs, which may be very many.
func WithoutObserved(states []State) (rest []State) {
	for _, s := range states {
		if s.Role != Observed && s.Role != ObservedFolder {
			s.Path = strings.Clone(s.Path)
			rest = append(rest, s)
		}
	}
	return rest
}
