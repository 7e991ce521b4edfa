package index

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// The answers of the fast check other than nil. After ErrOutputChanged, inputs may have changed too.
var (
	errChanged       = errors.New("something changed")
	ErrOutputChanged = errors.New("an output changed")
)

// maxReread is the most bytes of racy files that the fast check hashes. More is left to the full check.
const maxReread = 16 << 20

// FastCheck returns a task's fingerprint if the task is up to date by its index. It costs one small
// read, and one lstat for each file and folder in the index.
//
// It is sound because the full check is a function of the dispatch and of what it found on disk. The dispatch hash
// covers the first. The index covers the second: each input, each folder listed and path looked up to find them,
// each output, and the two metadata files.
func (p *Project) FastCheck(task key.Name, dispatch key.DispatchHash) (fingerprint string, err error) {
	x := p.Read(task)
	if x == nil || x.Dispatch != dispatch {
		return "", errChanged
	}
	if err := p.verify(task, x, p.Compare); err != nil {
		return "", err
	}
	return x.Fingerprint, nil
}

// verify is the part of the fast check that does not depend on the dispatch.
func (p *Project) verify(task key.Name, x *Index, compare func([]State) error) error {
	if x.Busy {
		return errChanged
	}
	if err := compare(x.Files); err != nil {
		return err
	}
	if err := p.compareStamps(x.Stamps); err != nil {
		return err
	}
	aged, same := p.rehashRacy(x.Files)
	if !same {
		return errChanged
	}
	if len(aged) > 0 {
		p.markAged(task, x, aged)
	}
	return nil
}

// Compare returns nil if each path still has its stamp.
func (p *Project) Compare(files []State) error {
	root, err := disk.Open(p.Root, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer root.Close()
	return p.compareAt(root.Fd, files, nil)
}

// compareAt takes the open root. It does not stat again a path whose state is in verified.
func (p *Project) compareAt(root int, files []State, verified []State) error {
	return InParallel(len(files), func(i int) error {
		then := &files[i]
		if then.Role == ObservedFolder {
			return p.compareObservedFolder(root, then)
		}
		if then.covered || then.implicit && slices.Contains(verified, *then) {
			return nil
		}
		switch now, err := p.statAt(root, then.Path, State{Path: then.Path, Role: then.Role}, time.Time{}); {
		case now.Stamp == then.Stamp:
			return err
		case then.Role == Output || then.Role == Listed:
			return ErrOutputChanged
		}
		return errChanged
	})
}

// Unchanged reports whether each path still has its stamp, and each racy file its contents.
func (p *Project) Unchanged(files []State) bool {
	if p.Compare(files) != nil {
		return false
	}
	_, same := p.rehashRacy(files)
	return same
}

// rehashRacy reports whether the racy files have the same contents. Those in aged are no longer racy.
func (p *Project) rehashRacy(files []State) (aged []int, same bool) {
	budget := int64(maxReread)
	for i := range files {
		then := &files[i]
		if !then.Racy {
			continue
		}
		now, err := p.Stat(then.Path, then.Role)
		if err != nil || now.Stamp != then.Stamp {
			return nil, false
		}
		if !now.Racy {
			aged = append(aged, i)
		}
		now.Racy = true
		budget -= now.Size
		if budget < 0 || p.Hash(context.Background(), &now, nil) != nil || now.Sum != then.Sum {
			return nil, false
		}
	}
	return aged, true
}

// markAged spares later runs the hashing, unless another run has come in between.
func (p *Project) markAged(task key.Name, x *Index, aged []int) {
	held, err := p.TryLock(task)
	if err != nil {
		return
	}
	defer held.Release()
	if stored := held.Read(); stored != nil && !stored.Busy && slices.Equal(stored.Files, x.Files) {
		for _, i := range aged {
			stored.Files[i].Racy = false
		}
		held.Write(stored)
	}
}

// Verifier does the file part of the fast check for one task after another, while nothing writes to the project.
type Verifier struct {
	project *Project
	root    disk.File
	index   Index
	// implicit holds the last task's implicit inputs, such as the lock file, which the next task mostly shares.
	implicit []State
}

// Verifier returns a Verifier for one goroutine, or nil if the root cannot be opened.
func (p *Project) Verifier() *Verifier {
	root, err := disk.Open(p.Root, os.O_RDONLY, 0)
	if err != nil {
		return nil
	}
	return &Verifier{project: p, root: root}
}

// Verify returns the dispatch hash for which the task is up to date, and its fingerprint. Otherwise both are zero.
func (v *Verifier) Verify(task key.Name) (dispatch key.DispatchHash, fingerprint string) {
	p, x := v.project, &v.index
	compare := func(files []State) error { return p.compareAt(v.root.Fd, files, v.implicit) }
	if !x.readAt(p.Cache.State(layout.Indexes, task)) || p.verify(task, x, compare) != nil {
		return dispatch, ""
	}
	v.implicit = slices.DeleteFunc(append(v.implicit[:0], x.Files...), func(s State) bool { return !s.implicit })
	return x.Dispatch, x.Fingerprint
}

// Close closes the root.
func (v *Verifier) Close() { _ = v.root.Close() }
