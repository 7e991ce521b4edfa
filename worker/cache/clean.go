package cache

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
)

// Clean removes the entries, our files in the state folder and our .gitignore, and then the
// folders that this leaves empty. Anything else in the cache folder stays, and so
// does the lock of a task that another run is busy with.
func (c *Cache) Clean() error {
	tasks := filepath.Join(c.dir, tasksName)
	var errs []error
	for _, task := range subfolders(tasks) {
		errs = append(errs, cleanTask(task))
	}
	errs = append(errs, cleanState(StateDir(c.dir)))
	removeIfEmpty(tasks)
	if isOurs(c.dir) {
		errs = append(errs, os.Remove(filepath.Join(c.dir, ignoreName)))
	}
	removeIfEmpty(c.dir)
	return errors.Join(errs...)
}

func cleanTask(dir string) error {
	if !isTaskFolder(dir) {
		return nil
	}
	// Without this file, what is left of the entries is never a hit.
	errs := []error{os.RemoveAll(filepath.Join(dir, metadataName))}
	for _, run := range runFolders(dir) {
		errs = append(errs, os.RemoveAll(run))
	}
	if isOurs(dir) {
		errs = append(errs, os.Remove(filepath.Join(dir, ignoreName)))
	}
	removeIfEmpty(filepath.Join(dir, runsName))
	removeIfEmpty(dir)
	return errors.Join(errs...)
}

// The names that we give in the state folder, and in each of its rooms. A task's id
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
	indexes := filepath.Join(dir, indexRoom)
	inUse := false
	for _, path := range named(indexes, taskNames) {
		held, err := tryLock(path, 0)
		if errors.Is(err, errLocked) {
			inUse = true
			continue
		}
		unlink(path)
		if err == nil {
			held.release()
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
	for room, names := range map[string]string{
		logRoom: taskNames + `\.log` + unfinished, checkpointRoom: taskNames + `\.json` + unfinished,
		stagingRoom: taskNames, transitRoom: randomName,
	} {
		remove(named(filepath.Join(dir, room), names))
		removeIfEmpty(filepath.Join(dir, room))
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
	for _, entry := range entriesOf(dir) {
		if names.MatchString(entry.Name()) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}

// runFolders returns the entries in a task's folder, whoever wrote them.
func runFolders(taskDir string) (runs []string) {
	for _, run := range subfolders(filepath.Join(taskDir, runsName)) {
		if new(key).UnmarshalText([]byte(filepath.Base(run))) == nil {
			runs = append(runs, run)
		}
	}
	return runs
}

// isTaskFolder tells a task's folder from one of the user's that lies beside it.
func isTaskFolder(dir string) bool {
	if len(runFolders(dir)) > 0 || isOurs(dir) {
		return true
	}
	var written format
	data, err := readFile(filepath.Join(dir, metadataName), 1<<20)
	return err == nil && json.Unmarshal(data, &written) == nil && written.Writer == ourFormat().Writer
}

// holdsOnlyTasks reports whether a folder called tasks is a cache's, and not the user's.
func holdsOnlyTasks(dir string) bool {
	entries := entriesOf(dir)
	for _, entry := range entries {
		if !isTaskFolder(filepath.Join(dir, entry.Name())) {
			return false
		}
	}
	return len(entries) > 0
}

// entriesOf lists a folder. A link to one counts as empty, since we make none.
func entriesOf(dir string) []fs.DirEntry {
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return nil
	}
	entries, _ := os.ReadDir(dir)
	return entries
}

func subfolders(dir string) (paths []string) {
	for _, entry := range entriesOf(dir) {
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
