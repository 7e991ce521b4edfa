// Package cache decides whether a task has to run, and keeps what it produced.
//
// Invariants:
//   - A hit equals a fresh run. Whatever is in doubt is a miss.
//   - Nothing that is read from the cache folder is trusted before it is checked,
//     so nothing but a checkpoint needs to be synced to disk.
//   - An entry appears and disappears by one rename.
//   - A task's entries, index and outputs change only under that task's lock.
//   - A file's stamp is taken before its contents are read, never after.
//   - Every write into the project goes through os.Root.
//   - An artifact is checked whole, in the cache folder, before the project is touched.
//   - On behalf of a confined task, nothing is read or written that it could not.
package cache

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/policy"
)

// The names in the cache folder. All that is not an entry is under stateName, so
// that the cache can share a folder with a user's files.
const (
	tasksName    = "tasks"
	stateName    = "nadle-state"
	ignoreName   = ".gitignore"
	metadataName = "metadata.json"
	runsName     = "runs"
	outputsName  = "outputs"
	logName      = "output.log"
)

// The folders under stateName, each with one item for a task.
const (
	indexRoom      = "index"
	logRoom        = "logs"
	checkpointRoom = "checkpoints"
	stagingRoom    = "staging"
)

// transitRoom is the folder under stateName for what is on its way to or from another machine.
const transitRoom = "transit"

// ignoreText is the .gitignore of a folder that holds nothing but ours.
const ignoreText = "# This folder belongs to nadle's cache.\n*\n"

// debugVariable makes every check print the lines of its key.
const debugVariable = "NADLE_DEBUG_CACHE_KEY"

// Cache is a project's cache. It is safe for concurrent use, and learns things
// that are the same for every task, so keep one for the whole run.
type Cache struct {
	*store
	// policy is set in the copy that acts on behalf of a confined task.
	policy *policy.Policy
	// project is set with it, and opens the root for as long as the copy lives.
	project func() (*os.Root, error)
}

// store is what the copies of a Cache have in common.
type store struct {
	options    protocol.Options
	root       string
	dir        string
	enabled    bool
	maxEntries int
	debug      bool

	// quotedRoots returns the ways in which JSON spells the root, if they differ from it.
	quotedRoots func() []string

	clock clock
	// marked is set once the cache folder is known to have our .gitignore.
	marked atomic.Bool
	// realDir is dir without links, once that exists.
	realDir atomic.Pointer[string]
	// shared holds a sighting of each implicit input, since many tasks have the same.
	shared         sync.Map
	transitCleared sync.Once
}

// Open returns the cache of the project whose real, absolute path is root. It does no I/O.
func Open(root string, options protocol.Options) *Cache {
	return &Cache{store: &store{
		options:    options,
		root:       root,
		dir:        filepath.Clean(options.CacheDir),
		enabled:    options.Cache,
		maxEntries: options.MaxCacheEntries,
		debug:      os.Getenv(debugVariable) != "",

		quotedRoots: sync.OnceValue(func() []string { return quotings(root) }),
	}}
}

// StateDir returns the folder in cacheDir for other files that a run derives. They
// are never inputs, git ignores them, and Clean removes them.
func StateDir(cacheDir string) string { return filepath.Join(cacheDir, stateName) }

// MakeStateDir creates StateDir and the cache's .gitignore, unless they exist.
func MakeStateDir(cacheDir string) error {
	state := StateDir(cacheDir)
	if err := os.MkdirAll(state, 0o777); err != nil {
		return err
	}
	if err := ignore(state, state); err != nil {
		return err
	}
	names, err := os.ReadDir(cacheDir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if name.Name() != stateName && (name.Name() != tasksName || !holdsOnlyTasks(filepath.Join(cacheDir, tasksName))) {
			return nil
		}
	}
	return ignore(cacheDir, state)
}

// ignore hides a folder from git, unless it has a .gitignore of the user's.
func ignore(dir, scratch string) error {
	path := filepath.Join(dir, ignoreName)
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	temporary := filepath.Join(scratch, rand.Text())
	if err := writeNew(temporary, []byte(ignoreText)); err != nil {
		return err
	}
	return rename(temporary, path)
}

// isOurs reports whether a folder has our .gitignore.
func isOurs(dir string) bool {
	data, err := readFile(filepath.Join(dir, ignoreName), len(ignoreText))
	return err == nil && bytes.Equal(data, []byte(ignoreText))
}

// Owns reports whether an absolute path is one of the cache's own files or folders,
// which are never an input, an output or a change. The cache folder itself is not,
// since it may hold the user's files as well.
func (c *Cache) Owns(path string) bool {
	rest, ok := below(c.dir, path)
	if !ok {
		return false
	}
	top, rest, _ := strings.Cut(rest, "/")
	switch top {
	case stateName:
		return true
	case ignoreName:
		return c.exclusive()
	case tasksName:
		task, _, _ := strings.Cut(rest, "/")
		return c.exclusive() || task != "" && isTaskFolder(filepath.Join(c.dir, tasksName, task))
	}
	return false
}

// exclusive reports whether the cache folder held nothing of the user's when we first used it.
func (c *Cache) exclusive() bool {
	if !c.marked.Load() && isOurs(c.dir) {
		c.marked.Store(true)
	}
	return c.marked.Load()
}

// skipped returns the paths that a walk of a set has to leave out: those of Owns.
func (c *Cache) skipped(set *fileset.Set) []string {
	paths := c.ownPaths(c.dir, set)
	if c.realDir.Load() == nil {
		if dir, err := filepath.EvalSymlinks(c.dir); err == nil {
			c.realDir.Store(&dir)
		}
	}
	if dir := c.realDir.Load(); dir != nil && *dir != c.dir {
		paths = append(paths, c.ownPaths(*dir, set)...)
	}
	return paths
}

func (c *Cache) ownPaths(dir string, set *fileset.Set) []string {
	paths := []string{StateDir(dir)}
	tasks := filepath.Join(dir, tasksName)
	if c.exclusive() {
		return append(paths, tasks, filepath.Join(dir, ignoreName))
	}
	if set.Reaches(tasks) {
		paths = append(paths, slices.DeleteFunc(subfolders(tasks), func(task string) bool { return !isTaskFolder(task) })...)
	}
	return paths
}

// below returns the part of path that follows dir, if path lies strictly inside it.
func below(dir, path string) (string, bool) {
	rest, ok := strings.CutPrefix(path, strings.TrimSuffix(dir, "/"))
	if !ok || len(rest) < 2 || rest[0] != '/' {
		return "", false
	}
	return rest[1:], true
}

// relative returns an absolute path as keys and entries have it.
func (c *Cache) relative(path string) string {
	if rest, ok := below(c.root, path); ok {
		return rest
	}
	if rest, err := filepath.Rel(c.root, path); err == nil {
		return rest
	}
	return path
}

func (c *Cache) absolute(path string) string {
	if strings.HasPrefix(path, ".") {
		return filepath.Join(c.root, path)
	}
	return c.root + "/" + path
}

// slot is the name under which a task's things are stored. No two ids have the same.
type slot string

// maxPlainSlot leaves room for a hash and an extension in a 255-byte name.
const maxPlainSlot = 160

// slotOf turns colons into underscores. Where that would be ambiguous, unsafe or too
// long, it adds a plus and a hash; an id with a plus of its own always gets one.
func slotOf(id string) slot {
	plain := len(id) <= maxPlainSlot
	name := strings.Map(func(r rune) rune {
		switch {
		case r == ':':
			return '_'
		case r == '_' || r == '+':
			plain = false
		case r == '/' || r < ' ' || r == '\uFFFD':
			plain = false
			return '_'
		}
		return r
	}, id)
	if plain {
		return slot(name)
	}
	name = strings.ToValidUTF8(name[:min(len(name), maxPlainSlot)], "")
	sum := sha256.Sum256([]byte(id))
	return slot(fmt.Sprintf("%s+%x", name, sum[:12]))
}

func (c *Cache) taskDir(s slot) string { return c.dir + "/" + tasksName + "/" + string(s) }

func (c *Cache) runDir(s slot, k key) string { return c.taskDir(s) + "/" + runsName + "/" + k.String() }

func (c *Cache) statePath(room string, s slot) string {
	return c.dir + "/" + stateName + "/" + room + "/" + string(s)
}

// inRoom calls create, and once more if the folder that path lies in had to be made.
func (c *Cache) inRoom(path string, create func() error) error {
	if err := create(); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := MakeStateDir(c.dir); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return create()
}
