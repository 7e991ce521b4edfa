package layout

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"regexp"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Clean removes the entries, our files in the state folder and our .gitignore, and then the
// folders that this leaves empty. Anything else in the cache folder stays, and so
// does the lock of a task that another run is busy with.
func (f *Folder) Clean() error {
	tasks := filepath.Join(f.Path, tasksName)
	var errs []error
	for _, task := range subfolders(tasks) {
		errs = append(errs, cleanTask(task))
	}
	errs = append(errs, cleanState(StateDir(f.Path)))
	removeIfEmpty(tasks)
	if isOurs(f.Path) {
		errs = append(errs, os.Remove(filepath.Join(f.Path, ignoreName)))
	}
	removeIfEmpty(f.Path)
	return errors.Join(errs...)
}

func cleanTask(dir string) error {
	if !isTaskFolder(dir) {
		return nil
	}
	// Without this file, what is left of the entries is never a hit.
	errs := []error{os.RemoveAll(filepath.Join(dir, MetadataName))}
	for _, run := range EntryDirs(dir) {
		errs = append(errs, os.RemoveAll(run))
	}
	if isOurs(dir) {
		errs = append(errs, os.Remove(filepath.Join(dir, ignoreName)))
	}
	removeIfEmpty(filepath.Join(dir, runsName))
	removeIfEmpty(dir)
	return errors.Join(errs...)
}

// The names that we give in the state folder, and in each of its subfolders. A task's id
// has a colon, which becomes an underscore, and a temporary name is from rand.Text.
const (
	randomName = `[A-Z2-7]{26,}`
	stateNames = `durations(-\d+)?|(snapshot|workspaces)-[0-9a-f]{16}|` + randomName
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
	remove := func(paths []string) {
		for _, path := range paths {
			errs = append(errs, os.RemoveAll(path))
		}
	}
	remove(named(dir, stateNames))
	for subfolder, names := range map[string]string{
		Logs: taskNames + `\.log` + unfinished, Checkpoints: taskNames + `\.json` + unfinished,
		Staging: taskNames, Transit: randomName,
	} {
		remove(named(filepath.Join(dir, subfolder), names))
		removeIfEmpty(filepath.Join(dir, subfolder))
	}
	if !inUse && isOurs(dir) {
		errs = append(errs, os.Remove(filepath.Join(dir, ignoreName)))
	}
	removeIfEmpty(dir)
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
func EntryDirs(taskDir string) (runs []string) {
	for _, run := range subfolders(filepath.Join(taskDir, runsName)) {
		if new(key.Key).UnmarshalText([]byte(filepath.Base(run))) == nil {
			runs = append(runs, run)
		}
	}
	return runs
}

// isTaskFolder tells a task's folder from one of the user's that lies beside it.
func isTaskFolder(dir string) bool {
	if len(EntryDirs(dir)) > 0 || isOurs(dir) {
		return true
	}
	var written Format
	data, err := disk.ReadFile(filepath.Join(dir, MetadataName), 1<<20)
	return err == nil && json.Unmarshal(data, &written) == nil && written.Writer == OurFormat().Writer
}

// holdsOnlyTasks reports whether a folder called tasks is a cache's, and not the user's.
func holdsOnlyTasks(dir string) bool {
	entries := disk.List(dir)
	for _, entry := range entries {
		if !isTaskFolder(filepath.Join(dir, entry.Name())) {
			return false
		}
	}
	return len(entries) > 0
}

func subfolders(dir string) (paths []string) {
	for _, entry := range disk.List(dir) {
		if entry.IsDir() {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}

func removeIfEmpty(dir string) {
	if info, err := os.Lstat(dir); err == nil && info.IsDir() {
		_ = os.Remove(dir)
	}
}
