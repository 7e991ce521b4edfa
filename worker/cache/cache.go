// Package cache decides whether a task has to run, and keeps what it produced. Its names are exported only because
// the coordinator imports them. It has two checks, in fastcheck.go and fullcheck.go, over the packages in internal.
//
// Invariants:
//   - A hit equals a fresh run. Whatever is uncertain is a miss.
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
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
	"github.com/nadle-go/nadle/worker/cache/internal/tasklog"
)

// Cache is a project's cache. It is safe for concurrent use, and learns things
// that are the same for every task, so keep one for the whole run.
type Cache struct {
	project *index.Project
	// debug makes every check print the lines of its key.
	debug        bool
	clearTransit func()
	// hits counts the restores of FastCheck, until Evict stores them.
	hits store.Hits
}

// Open returns the cache of the project whose real, absolute path is root. It does no I/O.
func Open(root string, options protocol.Options) *Cache {
	project := index.NewProject(root, options)
	clearTransit := sync.OnceFunc(func() { store.ClearTransit(project.Cache) })
	return &Cache{project: project, debug: os.Getenv("NADLE_DEBUG_CACHE_KEY") != "", clearTransit: clearTransit}
}

// Owns reports whether an absolute path is one of the cache's own, which is never an input, an output or a change.
func (c *Cache) Owns(path string) bool { return c.project.Cache.Owns(path) }

// Clean removes what the cache has stored, and nothing else in its folder.
func (c *Cache) Clean() error { return c.project.Cache.Clean() }

// StateDir returns the folder in cacheDir for other files that a run derives. They
// are never inputs, git ignores them, and Clean removes them.
func StateDir(cacheDir string) string { return layout.StateDir(cacheDir) }

// MakeStateDir creates StateDir and the cache's .gitignore, unless they exist.
func MakeStateDir(cacheDir string) error { return layout.MakeStateDir(cacheDir) }

// ReadState returns the data of a file in StateDir, or nil unless that is whole and has the header.
func ReadState(cacheDir, name, header string) []byte {
	return statefile.Read(filepath.Join(StateDir(cacheDir), name), header)
}

// WriteState replaces a file in StateDir, if it can. Only the user can read the file.
func WriteState(cacheDir, name, header string, data []byte) {
	if MakeStateDir(cacheDir) == nil {
		statefile.Write(filepath.Join(StateDir(cacheDir), name), header, data)
	}
}

// LastLog returns the output of a task's last run, or of the run that it last had a
// hit on, and the log's path. The path is empty if that run printed nothing, or if there was none.
func (c *Cache) LastLog(id string) (path string, output []protocol.Output, err error) {
	return tasklog.Last(c.project.Cache, key.NameOf(id), c.lastKey(id))
}

// MaskLastLog takes secrets out of the log that LastLog would read.
func (c *Cache) MaskLastLog(id string, secrets []string) {
	tasklog.MaskLast(c.project.Cache, key.NameOf(id), c.lastKey(id), secrets)
}

func (c *Cache) lastKey(id string) (used key.Key) {
	if x := c.project.Read(key.NameOf(id)); x != nil && !x.Busy {
		used = x.Key
	}
	return used
}

// ImportLog stores the log file of a failed run on another machine as the task's last log.
func (c *Cache) ImportLog(taskID string, log io.Reader) (path string, err error) {
	return tasklog.Import(c.project.Cache, key.NameOf(taskID), log)
}

// FingerprintOf returns the fingerprint of a task without outputs, given its dispatch's Dependencies.
func FingerprintOf(dependencies map[string]string) string {
	return depkey.OfDependencies(dependencies).String()
}

// Digest returns the part of a fingerprint that goes into a key. It is the same in any checkout.
func Digest(fingerprint string) string { return depkey.DigestOf(fingerprint) }

// Bare reports, from the fingerprint of a cacheable task with outputs, whether they matched no file.
func Bare(fingerprint string) bool { return strings.HasPrefix(fingerprint, depkey.NoFiles) }

// FolderFingerprint stands for all in an absolute folder that git does not ignore.
func (c *Cache) FolderFingerprint(ctx context.Context, dir string) (string, error) {
	return c.project.FolderFingerprint(ctx, dir)
}

// Differences names what differs between two results of KeyParts, in phrases such as "input src/a.ts".
func Differences(here, there map[string]string) []string { return key.Differences(here, there) }
