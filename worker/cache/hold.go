package cache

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
)

// All in the transit room has a shared flock on it for as long as it is needed: the
// files of transfers, and entries that were evicted while they were held. What has
// none is left over, also from a run that was killed.

// Held is an entry that can be read until Release, even if it is evicted meanwhile.
type Held struct {
	cache  *Cache
	id     string
	key    key
	root   *os.Root
	folder *os.File
}

// Hold takes a few system calls, whatever the entry's size. If there is no such
// entry, the error is fs.ErrNotExist.
func (c *Cache) Hold(taskID, cacheKey string) (*Held, error) {
	h := &Held{cache: c, id: taskID}
	err := h.key.UnmarshalText([]byte(cacheKey))
	if err == nil {
		h.root, err = os.OpenRoot(c.runDir(slotOf(taskID), h.key))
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
	data, err := h.read(metadataName, maxMetadata)
	if err != nil {
		return err
	}
	var run runMetadata
	if json.Unmarshal(data, &run) != nil || !run.describes(h.id, h.key) {
		return fmt.Errorf("the entry in %s is damaged", h.root.Name())
	}
	run.Imported = false
	run.Checksum = run.checksum()
	log, err := h.read(logName, maxLog)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return writeArtifact(ctx, w, &run, log, storedIn(h.root))
}

func (h *Held) read(name string, limit int) ([]byte, error) {
	file, err := h.root.OpenFile(name, readOnly, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return descriptor{int(file.Fd()), file.Name()}.readAll(limit)
}

// storedIn opens an entry's files, and nothing outside its folder, whatever links there are.
func storedIn(entry *os.Root) opener {
	return func(name string) (io.ReadCloser, error) { return entry.OpenFile(outputsName+"/"+name, readOnly, 0) }
}

// Release lets the entry go.
func (h *Held) Release() {
	_ = h.folder.Close()
	_ = h.root.Close()
	if _, err := os.Lstat(h.root.Name()); err != nil {
		h.cache.clearTransit()
	}
}

// Export writes the artifact of an entry.
func (c *Cache) Export(w io.Writer, taskID, cacheKey string) error {
	held, err := c.Hold(taskID, cacheKey)
	if err != nil {
		return err
	}
	defer held.Release()
	return held.Export(context.Background(), w)
}

// TempFile creates a file for a transfer. It is beside the entries, since the
// temporary folder may be in memory. The caller closes and removes it.
func (c *Cache) TempFile() (file *os.File, err error) {
	c.transitCleared.Do(c.clearTransit)
	for {
		path := c.statePath(transitRoom, slot(rand.Text()))
		if err := c.inRoom(path, func() (err error) {
			file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
			return err
		}); err != nil {
			return nil, err
		}
		// Where there are no locks, nothing is cleared either.
		_ = uninterrupted(func() error { return unix.Flock(int(file.Fd()), unix.LOCK_SH) })
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return file, nil
		}
		// Another run cleared it away between the open and the flock.
		_ = file.Close()
	}
}

func (c *Cache) clearTransit() {
	room := filepath.Join(StateDir(c.dir), transitRoom)
	for _, entry := range entriesOf(room) {
		_, _ = removeUnlessHeld(filepath.Join(room, entry.Name()))
	}
}

func removeUnlessHeld(path string) (held bool, err error) {
	if d, err := open(path, unix.O_RDONLY|unix.O_NOFOLLOW, 0); err == nil {
		defer d.Close()
		if errors.Is(unix.Flock(d.fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
			return true, nil
		}
	}
	return false, os.RemoveAll(path)
}
