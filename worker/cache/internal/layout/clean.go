package layout

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"syscall"

	"github.com/nadle-go/nadle/internal/ownfiles"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Clean removes the entries, our files in both state folders and our .gitignore, and then the
// folders that this leaves empty. Anything else in the cache folder stays, and so
// does the lock of a task that another run is busy with.
func (f *Folder) Clean() error {
	var errs []error
	if f.UserDir != "" {
		errs = append(errs, (&Folder{Path: f.UserDir}).Clean())
	}
	for _, task := range f.TaskDirs() {
		errs = append(errs, CleanTask(task))
	}
	errs = append(errs, cleanState(StateDir(f.Path)))
	removeIfEmpty(filepath.Join(f.Path, tasksName))
	return errors.Join(append(errs, removeOwnFolder(f.Path))...)
}

// CleanTask removes a task's folder with all its entries.
func CleanTask(dir string) error {
	if !isTaskFolder(dir) {
		return nil
	}
	// Without this file, what is left of the entries is never a hit.
	errs := []error{os.RemoveAll(filepath.Join(dir, MetadataName))}
	for _, run := range EntryDirs(dir) {
		errs = append(errs, os.RemoveAll(run))
	}
	removeIfEmpty(filepath.Join(dir, runsName))
	return errors.Join(append(errs, removeOwnFolder(dir))...)
}

// removeOwnFolder removes our .gitignore from a folder, and then the folder if it is empty.
func removeOwnFolder(dir string) (err error) {
	if ownfiles.Marked(dir) {
		err = os.Remove(filepath.Join(dir, ignoreName))
	}
	removeIfEmpty(dir)
	return err
}

// The names that we give in the state folder, and in each of its subfolders. A task's id
// has a colon, which becomes an underscore, and a temporary name is from rand.Text.
const (
	randomName = `[A-Z2-7]{26,}`
	stateFiles = `(usage|misses|summary|durations(-\d+)?|(snapshot|workspaces|locks|node)-[0-9a-f]{16})`
	stateNames = stateFiles + unfinished + "|" + randomName
	taskNames  = `.*[_+].*`
	unfinished = `(\.[A-Z2-7]{8})?`
)

func cleanState(dir string) error {
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return nil
	}
	indexes := filepath.Join(dir, Indexes)
	inUse := false
	for _, path := range named(indexes, taskNames) {
		held, _, err := disk.TryLock(path, 0)
		if errors.Is(err, disk.ErrLocked) {
			inUse = true
			continue
		}
		disk.Unlink(path)
		if err == nil {
			_ = held.Close()
		}
	}
	removeIfEmpty(indexes)
	var errs []error
	for subfolder, names := range map[string]string{
		".": stateNames, Logs: taskNames + `\.log` + unfinished, Checkpoints: taskNames + `\.json` + unfinished,
		Observed: taskNames, Staging: taskNames, Transit: randomName, kept: taskNames + `|\.gitignore`,
	} {
		for _, path := range named(filepath.Join(dir, subfolder), names) {
			errs = append(errs, os.RemoveAll(path))
		}
		removeIfEmpty(filepath.Join(dir, subfolder))
	}
	if !inUse {
		errs = append(errs, removeOwnFolder(dir))
	}
	return errors.Join(errs...)
}

// named returns the paths in a folder whose whole name matches an expression.
func named(dir, expression string) (paths []string) {
	names := regexp.MustCompile("^(" + expression + ")$")
	for _, entry := range disk.List(dir) {
		if names.MatchString(entry.Name()) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}

// EntryDirs returns the entries in a task's folder, whoever wrote them.
func EntryDirs(taskDir string) []string {
	isNoKey := func(dir string) bool { return new(key.Key).UnmarshalText([]byte(filepath.Base(dir))) != nil }
	return slices.DeleteFunc(subfolders(filepath.Join(taskDir, runsName)), isNoKey)
}

// isTaskFolder tells a task's folder from one of the user's that lies beside it.
func isTaskFolder(dir string) bool {
	if len(EntryDirs(dir)) > 0 || ownfiles.Marked(dir) {
		return true
	}
	var written Format
	data, err := disk.ReadFile(filepath.Join(dir, MetadataName), 1<<20)
	return err == nil && json.Unmarshal(data, &written) == nil && written.Writer == OurFormat().Writer
}

// holdsOnlyTasks reports whether a folder called tasks is a cache's, and not the user's.
func holdsOnlyTasks(dir string) bool {
	entries := disk.List(dir)
	isUsers := func(entry os.DirEntry) bool { return !isTaskFolder(filepath.Join(dir, entry.Name())) }
	return len(entries) > 0 && !slices.ContainsFunc(entries, isUsers)
}

func subfolders(dir string) (paths []string) {
	for _, entry := range disk.List(dir) {
		if entry.IsDir() {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}

func removeIfEmpty(dir string) { _ = syscall.Rmdir(dir) }
