package store

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// smallCache is the most entries of a cache that is measured after every run. A larger one is measured when its usage
// file says that it may be too large, or when a thirtieth of the greatest age has passed, and at least once a day.
// It is then cut to nine tenths of its size limit, so that the next run need not measure it again.
const smallCache = 50

// Eviction keeps a cache within its limits, after a run that did some work.
type Eviction struct {
	Cache *layout.Folder
	// MaxSize and MaxAge are zero for no limit.
	MaxSize int64
	MaxAge  time.Duration
	// Began is when the run began, and Current holds the tasks whose latest entry it used or found up to date.
	Began   time.Time
	Current map[key.Name]bool
}

// storedEntry is what eviction knows of an entry.
type storedEntry struct {
	task key.Name
	dir  string
	size int64
	used time.Time
}

// Run evicts the least recently used entries. It returns how many of them this very run had used.
func (v Eviction) Run() (current int) {
	before, now := readUsage(v.Cache), time.Now()
	interval := 24 * time.Hour
	if v.MaxAge > 0 {
		interval = min(interval, v.MaxAge/30)
	}
	fits := func(size int64) bool { return v.MaxSize == 0 || size <= v.MaxSize }
	if before.Entries > smallCache && fits(before.Bytes) && now.Sub(time.UnixMilli(before.Measured)).Abs() < interval {
		return 0
	}
	var entries []storedEntry
	for _, task := range v.Cache.TaskDirs() {
		entries = append(entries, v.entriesIn(task)...)
	}
	if len(entries) == 0 {
		return 0
	}
	slices.SortFunc(entries, func(a, b storedEntry) int { return a.used.Compare(b.used) })
	size, count, margin := int64(0), int64(len(entries)), int64(0)
	for _, entry := range entries {
		size += entry.size
	}
	if count > smallCache && !fits(size) {
		margin = v.MaxSize / 10
	}
	for _, entry := range entries {
		// However long the run took, its own entries are not too old, nor do they go for the margin.
		isCurrent := !entry.used.Before(v.Began)
		expired := v.MaxAge > 0 && now.Sub(entry.used) > v.MaxAge
		if fits(size) && (isCurrent || !expired && fits(size+margin)) || !v.evict(entry) {
			continue
		}
		size, count = size-entry.size, count-1
		if isCurrent {
			current++
		}
	}
	ClearTransit(v.Cache)
	updateUsage(v.Cache, func(u *usage) {
		// Another run may have saved more meanwhile.
		u.Bytes, u.Entries = size+max(u.Bytes-before.Bytes, 0), count+max(u.Entries-before.Entries, 0)
		u.Measured = now.UnixMilli()
	})
	return current
}

// entriesIn returns the entries in a task's folder.
func (v Eviction) entriesIn(taskDir string) (entries []storedEntry) {
	task := key.Name(filepath.Base(taskDir))
	var listed taskMetadata
	data, _ := disk.ReadFile(taskDir+"/"+layout.MetadataName, 1<<20)
	_ = json.Unmarshal(data, &listed) // Without it, no entry is the latest.
	for _, dir := range layout.EntryDirs(taskDir) {
		info, err := os.Lstat(dir)
		if err != nil {
			continue
		}
		used := info.ModTime()
		if time.Until(used) > time.Minute {
			// The clock was set back. Left in the future, this entry would outlast every new one.
			used = v.Began.Add(-time.Second)
		}
		if checked := v.lastCheck(task); filepath.Base(dir) == listed.Latest.String() && checked.After(used) {
			used = checked
		}
		if !used.Equal(info.ModTime()) {
			setUsed(dir, used)
		}
		entries = append(entries, storedEntry{task, dir, sizeOf(dir), used})
	}
	return entries
}

// lastCheck returns when a task was last compared with its latest entry, or the zero time. A run with nothing to do
// writes nothing, but it reads each task's index, and most file systems note such a read about once a day.
func (v Eviction) lastCheck(task key.Name) time.Time {
	if v.Current[task] {
		return v.Began
	}
	var st unix.Stat_t
	if unix.Lstat(v.Cache.State(layout.Indexes, task), &st) != nil || st.Atim.Nano() >= v.Began.UnixNano() {
		return time.Time{}
	}
	return time.Unix(0, st.Atim.Nano())
}

// evict removes an entry, and with the last one its task's folder, unless another run is busy with the task.
func (v Eviction) evict(entry storedEntry) bool {
	lock, _, err := disk.TryLock(v.Cache.State(layout.Indexes, entry.task), 0)
	if err == nil {
		defer lock.Close()
	}
	if errors.Is(err, disk.ErrLocked) || discard(v.Cache, entry.dir) != nil {
		return false
	}
	if dir := v.Cache.TaskDir(entry.task); len(layout.EntryDirs(dir)) == 0 {
		_ = layout.CleanTask(dir) // What is left takes next to no space.
	}
	return true
}

// sizeOf returns the bytes in an entry's files. It lists them only if the start of the metadata does not say.
func sizeOf(dir string) int64 {
	var size int64
	for _, name := range []string{layout.MetadataName, layout.LogName} {
		if info, err := os.Lstat(dir + "/" + name); err == nil {
			size += info.Size()
		}
	}
	head := make([]byte, 1024)
	if file, err := disk.Open(dir+"/"+layout.MetadataName, unix.O_RDONLY|unix.O_NOFOLLOW, 0); err == nil {
		_, _ = file.Read(head)
		_ = file.Close()
	}
	_, rest, _ := bytes.Cut(head, []byte(`,"outputBytes":`))
	digits, _, _ := bytes.Cut(rest, []byte(","))
	outputs, err := strconv.ParseUint(string(digits), 10, 48)
	if err != nil {
		size, _ = layout.Measure(dir)
		return size
	}
	return size + int64(outputs)
}
