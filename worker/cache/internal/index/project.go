// Package index finds and hashes a task's files, remembers their state, and holds the fast check that compares it.
package index

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/policy"
)

// Project reads a checkout's files. It is safe for concurrent use.
type Project struct {
	*shared
	// Policy is set in the copy that acts for a confined task, which reads only what the task could.
	Policy   *policy.Policy
	openRoot func() (*os.Root, error)
}

// shared is what the copies of a Project have in common.
type shared struct {
	Root    string
	Options protocol.Options
	Cache   *layout.Folder
	Clock   stamp.Clock
	// Worktrees returns the same project's root in each other git work tree whose entries may be used.
	Worktrees func() []string
	// implicit holds a *State for each implicit input, since many tasks have the same.
	implicit sync.Map
	// hashed does so for observed files that tasks share.
	hashed sync.Map
	// verified is set while fast checks share their stats.
	verified atomic.Pointer[groupSet]
}

// NewProject takes the real, absolute path of the root. It does no I/O.
func NewProject(root string, options protocol.Options) *Project {
	cache := &layout.Folder{Path: filepath.Clean(options.CacheDir), Storage: options.Storage}
	worktrees := sync.OnceValue(func() []string {
		if !options.WorktreeCache || options.Sandbox != nil {
			return nil
		}
		return otherWorktrees(root)
	})
	return &Project{shared: &shared{Root: root, Options: options, Cache: cache, Worktrees: worktrees}}
}

// For returns the project as a dispatch may read it, or with nil as any task may.
func (p *Project) For(dispatch *protocol.Execute) *Project {
	own := &Project{shared: p.shared, Policy: policy.For(p.Root, p.Options, dispatch)}
	if own.Policy != nil {
		own.openRoot = sync.OnceValues(func() (*os.Root, error) { return os.OpenRoot(p.Root) })
	}
	return own
}

// Relative returns an absolute path as keys and entries have it.
func (p *Project) Relative(path string) string {
	if rest, ok := subpath.Below(p.Root, path); ok {
		return rest
	}
	if rest, err := filepath.Rel(p.Root, path); err == nil {
		return rest
	}
	return path
}

// Absolute undoes Relative.
func (p *Project) Absolute(path string) string {
	if strings.HasPrefix(path, "/") {
		return path
	}
	if strings.HasPrefix(path, ".") {
		return filepath.Join(p.Root, path)
	}
	return p.Root + "/" + path
}

// NotFolders is what Walk wants when it looks for files.
const NotFolders = fileset.File | fileset.Link | fileset.Special

// Walk lists a set without the cache's own files, and without what the policy hides.
func (p *Project) Walk(ctx context.Context, set *fileset.Set, options fileset.WalkOptions) ([]fileset.Entry, error) {
	options.Skip = p.Cache.Skipped(set)
	if p.Policy != nil {
		options.Readable = p.Policy.Reads
	}
	return set.Walk(ctx, options)
}

func (p *Project) reads(path string) bool { return p.Policy == nil || p.Policy.Reads(path) }

func (p *Project) denied(path string) error {
	return fmt.Errorf("%s lies outside the sandbox: %w", path, fs.ErrPermission)
}

// forImplicit returns the Project that reads a task's implicit inputs. They are not the
// task's choice, so only a run that does not trust its configs confines them.
func (p *Project) forImplicit() *Project {
	if p.Policy == nil || p.Policy.Strict {
		return p
	}
	return &Project{shared: p.shared}
}

// Open opens a file of the project for reading, if the policy allows that. In the
// project it goes through os.Root, so that a link that changes meanwhile cannot lead out.
func (p *Project) Open(path string) (io.ReadCloser, error) {
	if p.Policy == nil {
		return disk.Open(path, os.O_RDONLY, 0)
	}
	root, err := p.openRoot()
	if err != nil {
		return nil, err
	}
	if name, inside := subpath.Below(p.Root, path); inside {
		if file, err := root.OpenFile(name, disk.ReadOnly, 0); err == nil {
			return file, nil
		}
	}
	resolved := p.Policy.Real(path)
	if name, inside := subpath.Below(p.Root, resolved); inside {
		return root.OpenFile(name, disk.ReadOnly, 0)
	}
	if !p.Policy.Reads(resolved) {
		return nil, p.denied(path)
	}
	return disk.Open(resolved, os.O_RDONLY, 0)
}

// visible returns the path, or the link above it that leads where the task may not look.
func (p *Project) visible(path string) string {
	for p.Policy != nil && subpath.Within(p.Root, filepath.Dir(path)) && !p.Policy.Reads(filepath.Dir(path)) {
		path = filepath.Dir(path)
	}
	return path
}

// Copy is disk.Copy for a file of the project.
func (p *Project) Copy(ctx context.Context, w io.Writer, path string, size int64) (key.Sum, error) {
	file, err := p.Open(path)
	if err != nil {
		return key.Sum{}, err
	}
	defer file.Close()
	return disk.Copy(ctx, w, file, path, size)
}
