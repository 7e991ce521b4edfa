package layout

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// The bounds on a project's logs of unsaved runs and its kept files, and on all projects' UserDirs.
const (
	maxLogs       = 64 << 20
	maxKept       = 1 << 30
	maxProjects   = 256 << 20
	maxProjectAge = 30 * 24 * time.Hour
	sweepInterval = time.Hour
	// maxItems bounds the number of logs and of projects, however small they are.
	maxItems = 4096
)

// item is a file or folder, with its size and its latest change.
type item struct {
	path    string
	size    int64
	changed time.Time
}

// Measure returns the bytes in the files at or below a path, and the time of the latest change there.
func Measure(path string) (size int64, changed time.Time) {
	_ = filepath.WalkDir(path, func(_ string, entry fs.DirEntry, _ error) error {
		if entry == nil {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			if !info.IsDir() {
				size += info.Size()
			}
			if info.ModTime().After(changed) {
				changed = info.ModTime()
			}
		}
		return nil
	})
	return size, changed
}

// excess returns the paths that are older than maxAge, or that do not fit in maxSize after the newer ones. What
// changed after keep stays. A time in the future is from before the clock was set back, and counts as a day ago.
func excess(paths []string, maxSize int64, maxAge time.Duration, keep time.Time) (surplus []string) {
	items := make([]item, len(paths))
	for i, path := range paths {
		size, changed := Measure(path)
		if time.Until(changed) > time.Minute {
			changed = time.Now().Add(-24 * time.Hour)
		}
		items[i] = item{path, max(size, maxSize/maxItems), changed}
	}
	slices.SortFunc(items, func(a, b item) int { return b.changed.Compare(a.changed) })
	for _, item := range items {
		maxSize -= item.size
		if item.changed.Before(keep) && (maxSize < 0 || time.Since(item.changed) > maxAge) {
			surplus = append(surplus, item.path)
		}
	}
	return surplus
}

// Sweep keeps the logs and the user's cache folder within their bounds. The logs of the run that began at this time
// stay, since it has printed their paths.
func (f *Folder) Sweep(began time.Time) {
	logs := named(filepath.Clean(f.State(Logs, "")), taskNames+`\.log`+unfinished)
	for _, path := range excess(logs, maxLogs, maxProjectAge, began) {
		disk.Unlink(path)
	}
	f.sweepKept()
	if f.UserDir != "" {
		sweepProjects(f.UserDir)
	}
}

// MakeKeptDir creates a new folder for files that are taken out of a task's outputs.
func (f *Folder) MakeKeptDir(task key.Name) (string, error) {
	dir := f.State(kept, task) + time.Now().Format("-20060102-150405.000000")
	if err := f.Create(dir, func() error { return os.Mkdir(dir, 0o700) }); err != nil {
		return "", err
	}
	f.sweepKept()
	return dir, nil
}

// sweepKept removes the oldest kept files. However large they are, they stay until the next sweep.
func (f *Folder) sweepKept() {
	if dir := filepath.Clean(f.State(kept, "")); sweepIsDue(dir) {
		for _, path := range excess(named(dir, taskNames), maxKept, maxProjectAge, time.Now().Add(-sweepInterval)) {
			_ = os.RemoveAll(path) // What is left is tried again next time.
		}
	}
}

// sweepIsDue is true once in sweepInterval, if the folder exists. Its .gitignore has the time of the last sweep.
func sweepIsDue(dir string) bool {
	swept := filepath.Join(dir, ignoreName)
	info, err := os.Lstat(swept)
	if err == nil && time.Since(info.ModTime()).Abs() < sweepInterval {
		return false
	}
	now := time.Now()
	return ignore(dir, dir) == nil && os.Chtimes(swept, now, now) == nil
}

// sweepProjects cleans the UserDirs beside this one that were least recently written, at most once in sweepInterval.
func sweepProjects(own string) {
	projects := filepath.Dir(own)
	if !sweepIsDue(projects) {
		return
	}
	for _, dir := range excess(named(projects, `[0-9a-f]{24}`), maxProjects, maxProjectAge, time.Now()) {
		if dir != own {
			_ = (&Folder{Path: dir}).Clean() // What is left is tried again next time.
		}
	}
}
