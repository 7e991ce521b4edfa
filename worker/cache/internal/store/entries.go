package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// Entries is the entries of one task. Only the holder of the task's lock may change them.
type Entries struct {
	Task *index.Task
	// State is that of the task's metadata file, from before Load read it or after SetLatest wrote it.
	State index.State
	// Hits, if set, collects what NoteHit counts.
	Hits *Hits
	// listed is the content of that file, or nil.
	listed *taskMetadata
}

// Dir returns the folder of an entry.
func (e *Entries) Dir(k key.Key) string { return e.Task.Cache.EntryDir(e.Task.Name, k) }

func (e *Entries) taskDir() string { return e.Task.Cache.TaskDir(e.Task.Name) }

// Staging returns the folder in which an entry is made.
func (e *Entries) Staging() string { return e.Task.Cache.State(layout.Staging, e.Task.Name) }

// Stat returns the state of the metadata file in a folder.
func (e *Entries) Stat(ctx context.Context, dir string) (index.State, error) {
	return e.Task.StatAndHash(ctx, e.Task.Relative(dir+"/"+layout.MetadataName), index.Metadata, nil)
}

// decode reads the metadata file in a folder into value, and returns its state from beforehand.
func (e *Entries) decode(ctx context.Context, dir string, value any) (index.State, bool) {
	return e.use(ctx, dir, func(data []byte) bool { return json.Unmarshal(data, value) == nil })
}

// use is decode for a function that does not keep the file's bytes.
func (e *Entries) use(ctx context.Context, dir string, parse func(data []byte) bool) (index.State, bool) {
	s, err := e.Stat(ctx, dir)
	if err != nil || s.Kind() == key.Absent {
		return s, false
	}
	file, err := disk.Open(dir+"/"+layout.MetadataName, os.O_RDONLY|syscall.O_NOFOLLOW, 0)
	if err != nil {
		return s, false
	}
	defer file.Close()
	return s, file.Use(index.MaxSize, parse)
}

// Load reads the task's metadata, and returns the latest key. Unless it is ours and readable, no entry counts.
func (e *Entries) Load(ctx context.Context) (latest key.Key, ok bool) {
	var listed taskMetadata
	if e.State, ok = e.decode(ctx, e.taskDir(), &listed); !ok || listed.Format != layout.OurFormat() {
		return key.Key{}, false
	}
	e.listed = &listed
	return listed.Latest, true
}

// Read returns an entry's metadata with its state, or nil unless it is intact and about this task and key.
func (e *Entries) Read(ctx context.Context, k key.Key) (*Metadata, index.State) {
	return e.read(ctx, k, func(data []byte) []byte { return data })
}

// ReadForRestore is Read without the Record, which is most of the file and only explains a miss.
func (e *Entries) ReadForRestore(ctx context.Context, k key.Key) (*Metadata, index.State) {
	return e.read(ctx, k, withoutRecord)
}

func (e *Entries) read(ctx context.Context, k key.Key, part func([]byte) []byte) (*Metadata, index.State) {
	var m Metadata
	s, ok := e.use(ctx, e.Dir(k), func(data []byte) bool { return json.Unmarshal(part(data), &m) == nil })
	if !ok || !m.describes(e.Task.Dispatch.Task.ID, k) {
		return nil, s
	}
	return &m, s
}

// All returns the intact metadata of each entry, and of one that was being made.
func (e *Entries) All(ctx context.Context) (all []*Metadata) {
	for _, dir := range append(layout.EntryDirs(e.taskDir()), e.Staging()) {
		var m Metadata
		if _, ok := e.decode(ctx, dir, &m); ok && m.describes(e.Task.Dispatch.Task.ID, m.CacheKey) {
			all = append(all, &m)
		}
	}
	return all
}

// MakeStaging creates an empty Staging in the place of whatever a killed run left there.
func (e *Entries) MakeStaging() error {
	if err := e.Task.Cache.MakeModules(); err != nil {
		return err
	}
	dir := e.Staging()
	return e.Task.Cache.Create(dir, func() error {
		if err := os.Mkdir(dir, 0o777); !errors.Is(err, fs.ErrExist) {
			return err
		}
		if err := os.RemoveAll(dir); err != nil {
			return err
		}
		return os.Mkdir(dir, 0o777)
	})
}

// Publish makes Staging the entry of a key, and evicts the oldest entries past the limit. SetLatest follows it.
func (e *Entries) Publish(k key.Key) error {
	dir, isFirst := e.Dir(k), false
	if e.listed == nil {
		isFirst, _ = e.Task.Cache.MakeTaskDir(e.Task.Name) // If this fails, so does the rename.
	}
	if err := disk.Rename(e.Staging(), dir); err != nil {
		if err := e.makeWay(dir, err); err != nil {
			return err
		}
		if err := disk.Rename(e.Staging(), dir); err != nil {
			return err
		}
	}
	setUsed(dir, time.Now())
	updateUsage(e.Task.Cache, func(u *usage) {
		// A cache that is counted from its very first entry need not be measured.
		if u.Entries == 0 && isFirst && len(e.Task.Cache.TaskDirs()) == 1 {
			u.Measured = time.Now().UnixMilli()
		}
		u.Bytes, u.Entries = u.Bytes+sizeOf(dir), u.Entries+1
	})
	runs := []key.Key{k}
	if !isFirst {
		runs = e.evict(k)
	}
	e.listed = &taskMetadata{Format: layout.OurFormat(), Runs: runs}
	return nil
}

// makeWay removes the cause of a failed rename to dir.
func (e *Entries) makeWay(dir string, cause error) error {
	cache := e.Task.Cache
	var stuck error
	if !errors.Is(cause, fs.ErrNotExist) {
		// An entry that proved useless is in the way, or a file where a folder belongs.
		if err := discard(cache, dir); err == nil || !cache.Exclusive() {
			return err
		}
		stuck = os.RemoveAll(e.taskDir())
	}
	_, err := cache.MakeTaskDir(e.Task.Name)
	return errors.Join(stuck, err)
}

// discard renames an entry and then removes it, so that nobody sees half of it. A held one waits in the transit folder.
func discard(cache *layout.Folder, dir string) error {
	old := transitPath(cache)
	if err := cache.Create(old, func() error { return disk.Rename(dir, old) }); err != nil {
		return err
	}
	return removeUnlessHeld(old)
}

// evict returns the keys that stay, newest first. Entries that the task's metadata does not list are the oldest.
func (e *Entries) evict(newest key.Key) (runs []key.Key) {
	limit := e.Task.Dispatch.Task.MaxCacheEntries
	if limit <= 0 {
		limit = e.Task.Options.MaxCacheEntries
	}
	order := []key.Key{newest}
	if e.listed != nil {
		order = append(order, e.listed.Runs...)
	}
	for _, dir := range layout.EntryDirs(e.taskDir()) {
		var k key.Key
		if k.UnmarshalText([]byte(filepath.Base(dir))) == nil {
			runs, order = append(runs, k), append(order, k)
		}
	}
	slices.SortFunc(runs, func(a, b key.Key) int { return slices.Index(order, a) - slices.Index(order, b) })
	keep := min(max(limit, 1), len(runs))
	for _, k := range runs[keep:] {
		// What cannot be removed now is tried again after the next save.
		_ = discard(e.Task.Cache, e.Dir(k))
	}
	return runs[:keep]
}

// SetLatest replaces the task's metadata. It follows Load or Publish.
func (e *Entries) SetLatest(ctx context.Context, k key.Key) error {
	e.listed.Latest = k
	data, err := json.Marshal(e.listed)
	if err != nil {
		return err
	}
	// The first file needs no rename, since half of one counts as none.
	if path := e.taskDir() + "/" + layout.MetadataName; disk.WriteNew(path, data) != nil {
		if err := e.replace(path, data); err != nil {
			return err
		}
	}
	e.State, err = e.Stat(ctx, e.taskDir())
	return err
}

func (e *Entries) replace(path string, data []byte) error {
	temporary := e.Staging() + ".json"
	disk.Unlink(temporary) // A killed run may have left it.
	if err := e.Task.Cache.Create(temporary, func() error { return disk.WriteNew(temporary, data) }); err != nil {
		return err
	}
	if err := disk.Rename(temporary, path); err != nil {
		return fmt.Errorf("cannot update the task's metadata: %w", err)
	}
	return nil
}

// CreateCopy creates an entry's copy of an output, and the folders above it. Nobody can read the copy who cannot read
// the output.
func CreateCopy(path string, mode fs.FileMode) (disk.File, error) {
	permissions := uint32(mode)&0o644 | 0o600
	if file, err := disk.Create(path, permissions); !errors.Is(err, fs.ErrNotExist) {
		return file, err
	}
	if _, err := disk.MakeDirs(filepath.Dir(path)); err != nil {
		return disk.File{}, err
	}
	return disk.Create(path, permissions)
}
