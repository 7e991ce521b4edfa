// Package layout names the files in the cache folder, and tells them from a user's files in the same folder.
package layout

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/nadle-go/nadle/internal/ownfiles"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// The names in the cache folder. All that is not an entry is under stateName.
const (
	tasksName  = ownfiles.Tasks
	stateName  = ownfiles.State
	ignoreName = ownfiles.Ignore
	runsName   = "runs"

	MetadataName = "metadata.json"
	OutputsName  = "outputs"
	LogName      = "output.log"
	ListName     = "observed"
)

// The subfolders of stateName. Transit is for what is on its way to or from another machine.
const (
	Indexes     = "index"
	Logs        = "logs"
	Checkpoints = "checkpoints"
	Staging     = "staging"
	Observed    = "observed"
	Transit     = "transit"
	kept        = "kept"
)

// The files in stateName. For State, such a name stands in the place of a subfolder.
const (
	Durations = "durations"
	Misses    = "misses"
	Summary   = "summary"
	Usage     = "usage"
)

// Format is the first two fields of each of our JSON files. The original Nadle also writes version 1, but no writer.
type Format struct {
	Version int    `json:"version"`
	Writer  string `json:"writer"`
}

// OurFormat is the Format that this version writes and reads.
func OurFormat() Format { return Format{Version: 1, Writer: "nadle-go"} }

// Folder is a cache folder. It is safe for concurrent use.
type Folder struct {
	Path string
	protocol.Storage
	// marked is set once the folder is known to have our .gitignore.
	marked atomic.Bool
	// realDir is Path without links, once that exists.
	realDir atomic.Pointer[string]
}

// TaskDir returns the folder of a task's entries.
func (f *Folder) TaskDir(task key.Name) string { return f.Path + "/" + tasksName + "/" + string(task) }

// EntryDir returns the folder of one entry.
func (f *Folder) EntryDir(task key.Name, k key.Key) string {
	return f.TaskDir(task) + "/" + runsName + "/" + k.String()
}

// TaskDirs returns the folder of each task that has one, whether or not a config still defines the task.
func (f *Folder) TaskDirs() []string { return subfolders(filepath.Join(f.Path, tasksName)) }

// State returns the path of a task's item in a subfolder of StateDir, in the cache folder or else in UserDir.
func (f *Folder) State(subfolder string, task key.Name) string {
	dir := f.Path
	if subfolder == Logs && f.NodeModules != "" || f.UserIndexes && slices.Contains(withIndexes, subfolder) {
		dir = f.UserDir
	}
	return dir + "/" + stateName + "/" + subfolder + "/" + string(task)
}

// withIndexes lists what Storage.UserIndexes moves.
var withIndexes = []string{Indexes, Observed, Checkpoints, Durations, Summary, Misses, kept}

// Places returns State, and then the other path at which this or an earlier run may have put the item.
func (f *Folder) Places(subfolder string, task key.Name) []string {
	places := []string{f.State(subfolder, task)}
	for _, dir := range []string{f.Path, f.UserDir} {
		if path := StateDir(dir) + "/" + subfolder + "/" + string(task); f.NodeModules != "" && path != places[0] {
			places = append(places, path)
		}
	}
	return places
}

// StateDir returns the folder for all that is not an entry.
func StateDir(cacheDir string) string { return filepath.Join(cacheDir, stateName) }

// MakeStateDir creates StateDir and the cache's .gitignore, unless they exist.
func MakeStateDir(cacheDir string) error {
	state := StateDir(cacheDir)
	if err := makeIfUserDir(cacheDir); err != nil {
		return err
	}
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
		isTasks := name.Name() == tasksName && holdsOnlyTasks(filepath.Join(cacheDir, tasksName))
		if name.Name() != stateName && !isTasks {
			return nil
		}
	}
	return ignore(cacheDir, state)
}

// MakeTaskDir creates the folders that a task's entries go in. It reports whether they were missing.
func (f *Folder) MakeTaskDir(task key.Name) (made bool, err error) {
	if err := f.MakeModules(); err != nil {
		return false, err
	}
	if made, err = disk.MakeDirs(f.TaskDir(task) + "/" + runsName); err != nil || f.Exclusive() {
		return made, err
	}
	return made, ignore(f.TaskDir(task), StateDir(f.Path))
}

// Create calls create, and once more if the folder that path lies in had to be made.
// It never makes node_modules, and fails with ErrNoModules instead.
func (f *Folder) Create(path string, create func() error) error {
	if err := create(); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir := f.Path
	if f.UserDir != "" && subpath.Within(f.UserDir, path) {
		dir = f.UserDir
	} else if f.NodeModules != "" && missing(f.NodeModules) {
		return ErrNoModules
	}
	if err := MakeStateDir(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	return create()
}

// ignore hides a folder from git, unless it has a .gitignore of the user's.
func ignore(dir, scratch string) error {
	path := filepath.Join(dir, ignoreName)
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	temporary := filepath.Join(scratch, rand.Text())
	if err := disk.WriteNew(temporary, []byte(ownfiles.IgnoreText)); err != nil {
		return err
	}
	return disk.Rename(temporary, path)
}

// Owns reports whether an absolute path is one of the cache's own files or folders,
// which are never an input, an output or a change. The cache folder itself is not,
// since it may hold the user's files as well.
func (f *Folder) Owns(path string) bool {
	if f.UserDir != "" && subpath.Within(filepath.Dir(f.UserDir), path) {
		return true
	}
	rest, ok := subpath.Below(f.Path, path)
	if !ok {
		return false
	}
	top, rest, _ := strings.Cut(rest, "/")
	switch top {
	case stateName:
		return true
	case ignoreName:
		return f.Exclusive()
	case tasksName:
		task, _, _ := strings.Cut(rest, "/")
		return f.Exclusive() || task != "" && isTaskFolder(filepath.Join(f.Path, tasksName, task))
	}
	return false
}

// Exclusive reports whether the cache folder held nothing of the user's when we first used it.
func (f *Folder) Exclusive() bool {
	if !f.marked.Load() && ownfiles.Marked(f.Path) {
		f.marked.Store(true)
	}
	return f.marked.Load()
}

// Skipped returns the paths that a walk of a set has to leave out: those of Owns.
func (f *Folder) Skipped(set *fileset.Set) []string {
	paths := f.ownPaths(f.Path, set)
	if f.UserDir != "" {
		paths = append(paths, filepath.Dir(f.UserDir))
	}
	if f.realDir.Load() == nil {
		if dir, err := filepath.EvalSymlinks(f.Path); err == nil {
			f.realDir.Store(&dir)
		}
	}
	if dir := f.realDir.Load(); dir != nil && *dir != f.Path {
		paths = append(paths, f.ownPaths(*dir, set)...)
	}
	return paths
}

func (f *Folder) ownPaths(dir string, set *fileset.Set) []string {
	paths := []string{StateDir(dir)}
	tasks := filepath.Join(dir, tasksName)
	if f.Exclusive() {
		return append(paths, tasks, filepath.Join(dir, ignoreName))
	}
	if set.Reaches(tasks) {
		isUsers := func(dir string) bool { return !isTaskFolder(dir) }
		paths = append(paths, slices.DeleteFunc(subfolders(tasks), isUsers)...)
	}
	return paths
}
