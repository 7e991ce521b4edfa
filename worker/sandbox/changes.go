package sandbox

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

// change is one difference between the upper layer and the project.
type change struct {
	// name is relative to the root of both.
	name string
	// now is nil for a removal, and before is nil for an addition. A change of type is both.
	now, before fs.FileInfo
	// standalone marks a folder whose change is not implied by one inside it.
	standalone bool
}

func (c change) folder() bool {
	return c.now != nil && c.now.IsDir() || c.now == nil && c.before.IsDir()
}

// differ lists changes in an order in which they can be made.
type differ struct {
	root  string
	upper *os.Root
	// skip leaves out a folder in which nothing matters.
	skip    func(name string) bool
	changes []change
}

// compare lists the changes in a folder of the upper layer. existed means that the project has the folder too, and
// replaced that the overlay hides what it held.
func (d *differ) compare(folder string, existed, replaced bool) error {
	dir, err := d.upper.Open(folder)
	if err != nil {
		return err
	}
	var mark [1]byte
	if n, err := unix.Fgetxattr(int(dir.Fd()), "user.overlay.opaque", mark[:]); err == nil && n == 1 && mark[0] == 'y' {
		replaced = true
	}
	entries, err := dir.Readdir(-1)
	if err = errors.Join(err, dir.Close()); err != nil {
		return err
	}
	present := make(map[string]bool, len(entries))
	for _, now := range entries {
		present[now.Name()] = true
		name := filepath.Join(folder, now.Name())
		var before fs.FileInfo
		if existed {
			before, _ = os.Lstat(filepath.Join(d.root, name)) // It is nil for a new name.
		}
		if err := d.compareOne(name, now, before, replaced); err != nil {
			return err
		}
	}
	if existed && replaced {
		_, err = d.removeIn(folder, present)
	}
	return err
}

func (d *differ) compareOne(name string, now, before fs.FileInfo, replaced bool) error {
	// Anything else is a whiteout, which marks a removal, or a socket or a pipe, which is never kept.
	lasting := now.IsDir() || now.Mode().IsRegular() || now.Mode().Type() == fs.ModeSymlink
	if before != nil && (!lasting || before.IsDir() != now.IsDir()) {
		if err := d.remove(name, before); err != nil {
			return err
		}
		before = nil
	}
	if !now.IsDir() {
		if lasting {
			d.changes = append(d.changes, change{name: name, now: now, before: before})
		}
		return nil
	}
	if d.skip(name) {
		return nil
	}
	if now.Mode().Perm()&0o500 != 0o500 {
		if err := d.upper.Chmod(name, 0o700); err != nil {
			return err
		}
	}
	if before == nil || before.Mode().Perm() != now.Mode().Perm() {
		d.changes = append(d.changes, change{name, now, before, before != nil || d.empty(name)})
	}
	return d.compare(name, before != nil, replaced)
}

func (d *differ) empty(folder string) bool {
	dir, err := d.upper.Open(folder)
	if err != nil {
		return false
	}
	defer dir.Close()
	_, err = dir.Readdirnames(1)
	return errors.Is(err, io.EOF)
}

// remove lists the removal of something of the project's, contents first.
func (d *differ) remove(name string, before fs.FileInfo) (err error) {
	removal := change{name: name, before: before}
	if before.IsDir() {
		if d.skip(name) {
			return nil
		}
		removal.standalone, err = d.removeIn(name, nil)
	}
	d.changes = append(d.changes, removal)
	return err
}

func (d *differ) removeIn(folder string, present map[string]bool) (empty bool, err error) {
	entries, err := os.ReadDir(filepath.Join(d.root, folder))
	for _, entry := range entries {
		// What has gone meanwhile needs no removing.
		if before, gone := entry.Info(); gone == nil && !present[entry.Name()] {
			err = errors.Join(err, d.remove(filepath.Join(folder, entry.Name()), before))
		}
	}
	return len(entries) == 0, err
}

// open opens a file of the upper layer, whatever mode the task gave it.
func (d *differ) open(c change) (*os.File, error) {
	if c.now.Mode().Perm()&0o400 == 0 {
		if err := d.upper.Chmod(c.name, 0o600); err != nil {
			return nil, err
		}
	}
	return d.upper.Open(c.name)
}

// unchanged reports a file or link that was written, but is as it was.
func (d *differ) unchanged(c change) bool {
	if c.now == nil || c.before == nil || c.now.IsDir() ||
		c.now.Mode() != c.before.Mode() || c.now.Size() != c.before.Size() {
		return false
	}
	path := filepath.Join(d.root, c.name)
	if !c.now.Mode().IsRegular() {
		now, _ := d.upper.Readlink(c.name)
		before, err := os.Readlink(path)
		return err == nil && now == before
	}
	now, err := d.open(c)
	if err != nil {
		return false
	}
	defer now.Close()
	before, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer before.Close()
	for ours, theirs := make([]byte, 32<<10), make([]byte, 32<<10); ; {
		n, ended := io.ReadFull(now, ours)
		m, _ := io.ReadFull(before, theirs)
		if same := bytes.Equal(ours[:n], theirs[:m]); !same || ended != nil {
			return same
		}
	}
}
