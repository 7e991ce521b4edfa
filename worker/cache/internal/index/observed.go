package index

import (
	"context"
	"slices"
	"strings"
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

// compareObservedFolder is the fast check of a folder that a task was seen to list.
func (p *Project) compareObservedFolder(root int, then *State) error {
	now, err := p.statAt(root, then.Path, State{Path: then.Path, Role: then.Role}, time.Time{})
	switch {
	case err != nil || now.Stamp == then.Stamp:
		return err
	case now.Kind() != key.Folder || then.Kind() != key.Folder:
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
