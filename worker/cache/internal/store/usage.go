package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

const usageHeader = "nadle-usage 1\n"

// usage is the content of a cache's usage file, in which each field is a little-endian number. Times are milliseconds.
type usage struct {
	// Bytes and Entries are what the last eviction left, and all that was saved since. So they may be too high.
	Bytes, Entries int64
	// Measured is the Unix time of that eviction, or of the first save into an empty cache.
	Measured        int64
	Hits, TimeSaved int64
}

func usagePath(cache *layout.Folder) string { return filepath.Clean(cache.State(layout.Usage, "")) }

// decodeUsage returns zeros for a file that is damaged, which makes the next eviction measure the cache.
func decodeUsage(data []byte) (u usage) {
	_, _ = binary.Decode(data, binary.LittleEndian, &u)
	return u
}

func readUsage(cache *layout.Folder) usage {
	return decodeUsage(statefile.Read(usagePath(cache), usageHeader))
}

// updateUsage rewrites the file in place, under its lock. It gives up rather than wait for a run that is suspended.
func updateUsage(cache *layout.Folder, change func(*usage)) {
	const tries, pause = 500, 200 * time.Microsecond
	file, size, err := disk.TryLock(usagePath(cache), unix.O_CREAT)
	for i := 0; i < tries && errors.Is(err, disk.ErrLocked); i++ {
		time.Sleep(pause)
		file, size, err = disk.TryLock(usagePath(cache), unix.O_CREAT)
	}
	if err != nil {
		return
	}
	defer file.Close()
	var u usage
	file.Use(0, func(data []byte) bool {
		u = decodeUsage(statefile.Decode(usageHeader, data))
		return true
	})
	change(&u)
	data, _ := binary.Append(nil, binary.LittleEndian, u) // It holds only numbers.
	data = statefile.Encode(usageHeader, data)
	if _, err := unix.Pwrite(file.Fd, data, 0); err == nil && size > len(data) {
		_ = unix.Ftruncate(file.Fd, int64(len(data)))
	}
}

// NoteHit counts a restore, and makes the entry the most recently used.
func (e *Entries) NoteHit(entry *Metadata) {
	setUsed(e.Dir(entry.CacheKey), time.Now())
	hits := cmp.Or(e.Hits, new(Hits))
	hits.count.Add(1)
	hits.timeSaved.Add(max(entry.Duration, 0))
	if e.Hits == nil {
		hits.Flush(e.Task.Cache)
	}
}

// Hits counts restores in memory, so that many share one update of the usage file. It is safe for concurrent use.
type Hits struct{ count, timeSaved atomic.Int64 }

// Flush moves the counts to the usage file.
func (h *Hits) Flush(cache *layout.Folder) {
	if count, saved := h.count.Swap(0), h.timeSaved.Swap(0); count > 0 || saved > 0 {
		updateUsage(cache, func(u *usage) { u.Hits, u.TimeSaved = u.Hits+count, u.TimeSaved+saved })
	}
}

// setUsed stores the time of an entry's last use, as the modification time of its folder.
func setUsed(dir string, used time.Time) { _ = os.Chtimes(dir, time.Time{}, used) }

// Stats measures a cache, and writes nothing.
func Stats(cache *layout.Folder) protocol.CacheStats {
	u := readUsage(cache)
	stats := protocol.CacheStats{CacheDir: cache.Path, Hits: u.Hits, TimeSaved: u.TimeSaved}
	for _, task := range cache.TaskDirs() {
		for _, dir := range layout.EntryDirs(task) {
			stats.Size, stats.Entries = stats.Size+sizeOf(dir), stats.Entries+1
		}
	}
	return stats
}
