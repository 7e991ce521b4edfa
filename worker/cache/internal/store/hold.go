package store

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/tasklog"
)

// Each item in the transit folder has a shared flock on it for as long as it is needed. The items are the files of
// transfers, and entries that were evicted while they were held. One without a lock is left over, and is removed.

// Held is an entry that can be read until Release, even if it is evicted meanwhile.
type Held struct {
	cache  *layout.Folder
	id     string
	key    key.Key
	root   *os.Root
	folder *os.File
}

// Hold opens and locks an entry without copying it. If there is no such entry, the error is fs.ErrNotExist.
func Hold(cache *layout.Folder, taskID, cacheKey string) (*Held, error) {
	h := &Held{cache: cache, id: taskID}
	err := h.key.UnmarshalText([]byte(cacheKey))
	if err == nil {
		h.root, err = os.OpenRoot(cache.EntryDir(key.NameOf(taskID), h.key))
	}
	if err != nil {
		return nil, err
	}
	if h.folder, err = h.root.Open("."); err != nil {
		return nil, errors.Join(err, h.root.Close())
	}
	// This fails if the entry is being removed, which Export will find.
	_ = unix.Flock(int(h.folder.Fd()), unix.LOCK_SH|unix.LOCK_NB)
	return h, nil
}

// Export writes the entry's artifact, and verifies each file on the way. After an
// error, w has an incomplete archive.
func (h *Held) Export(ctx context.Context, w io.Writer) error {
	data, err := h.read(layout.MetadataName, index.MaxSize)
	if err != nil {
		return err
	}
	var run Metadata
	if json.Unmarshal(data, &run) != nil || !run.describes(h.id, h.key) {
		return fmt.Errorf("the entry in %s is damaged", h.root.Name())
	}
	run.Imported = false
	log, err := h.read(layout.LogName, tasklog.MaxSize)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return WriteArtifact(ctx, w, &run, log, StoredIn(h.root))
}

func (h *Held) read(name string, limit int) ([]byte, error) {
	file, err := h.root.OpenFile(name, disk.ReadOnly, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return disk.ReadAll(file, limit)
}

// StoredIn opens an entry's files, and nothing outside its folder, whatever links there are.
func StoredIn(entry *os.Root) Opener {
	return func(name string) (io.ReadCloser, error) {
		return entry.OpenFile(layout.OutputsName+"/"+name, disk.ReadOnly, 0)
	}
}

// Release lets the entry go.
func (h *Held) Release() {
	_ = h.folder.Close()
	_ = h.root.Close()
	if _, err := os.Lstat(h.root.Name()); err != nil {
		ClearTransit(h.cache)
	}
}

// TempFile creates a file for a transfer. It is beside the entries, since the
// temporary folder may be in memory.
func TempFile(cache *layout.Folder) (file *os.File, err error) {
	for {
		if err := cache.CreateAny(cache.Places(layout.Transit, key.Name(rand.Text())), func(path string) (err error) {
			file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
			return err
		}); err != nil {
			return nil, err
		}
		// Where there are no locks, nothing is cleared either.
		_ = disk.Uninterrupted(func() error { return unix.Flock(int(file.Fd()), unix.LOCK_SH) })
		if _, err := os.Lstat(file.Name()); !errors.Is(err, fs.ErrNotExist) {
			return file, nil
		}
		// Another run cleared it away between the open and the flock.
		_ = file.Close()
	}
}

func removeUnlessHeld(path string) error {
	if d, err := disk.Open(path, unix.O_RDONLY|unix.O_NOFOLLOW, 0); err == nil {
		defer d.Close()
		if errors.Is(unix.Flock(d.Fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			return nil
		}
	}
	return os.RemoveAll(path)
}

func transitPath(cache *layout.Folder) string { return cache.State(layout.Transit, "") + rand.Text() }

// ClearTransit removes what is left over in the transit folder.
func ClearTransit(cache *layout.Folder) {
	for _, dir := range cache.Places(layout.Transit, "") {
		for _, entry := range disk.List(filepath.Clean(dir)) {
			_ = removeUnlessHeld(filepath.Join(dir, entry.Name()))
		}
	}
}
