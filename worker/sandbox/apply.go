package sandbox

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/internal/atomicfile"
	"github.com/nadle-go/nadle/worker/policy"
)

var errNotFolder = errors.New("it lies below something that is not a folder")

// apply makes changes in the project.
func (d *differ) apply(changes []change) error {
	project, err := os.OpenRoot(d.root)
	if err != nil {
		return err
	}
	c := &cursor{open: []*os.Root{project}}
	defer c.leave(0)
	for _, change := range changes {
		if err := d.applyOne(c, change); err != nil {
			if errno, ok := errors.AsType[syscall.Errno](err); ok {
				err = errno
			}
			return policy.Refusef("The output %s cannot be moved from the sandbox into the project: %v.", change.shown(), err)
		}
	}
	return nil
}

func (d *differ) applyOne(at *cursor, c change) error {
	folder, err := at.enter(filepath.Dir(c.name), c.now != nil)
	name := filepath.Base(c.name)
	if c.now == nil {
		if err == nil {
			err = folder.Remove(name)
		}
		// A folder that still holds something which was not the task's to remove stays.
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTEMPTY) {
			return nil
		}
		return err
	}
	if err != nil {
		return err
	}
	if c.now.IsDir() {
		if folder, err = at.enter(c.name, true); err != nil {
			return err
		}
		return folder.Chmod(".", c.now.Mode().Perm()|0o700)
	}
	return atomicfile.ReplaceIn(folder, name, func(temporary string) error { return d.copyTo(folder, temporary, c) })
}

// copyTo leaves behind all but content, permissions and time: set-user-ID bits, attributes and hard links.
func (d *differ) copyTo(folder *os.Root, name string, c change) error {
	if !c.now.Mode().IsRegular() {
		target, err := d.upper.Readlink(c.name)
		if err != nil {
			return err
		}
		return folder.Symlink(target, name)
	}
	source, err := d.open(c)
	if err != nil {
		return err
	}
	defer source.Close()
	file, err := folder.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, source)
	err = errors.Join(err, file.Chmod(c.now.Mode().Perm()), file.Close())
	return errors.Join(err, folder.Chtimes(name, time.Time{}, c.now.ModTime()))
}

// cursor holds open each folder from the project down to one. An os.Root alone
// would follow a link that stays in the project, and so one into .git.
type cursor struct {
	// open[0] is the project, and open[i+1] is called names[i].
	open  []*os.Root
	names []string
}

func (c *cursor) enter(folder string, create bool) (*os.Root, error) {
	var names []string
	if folder != "." {
		names = strings.Split(folder, "/")
	}
	shared := 0
	for shared < min(len(names), len(c.names)) && names[shared] == c.names[shared] {
		shared++
	}
	c.leave(shared + 1)
	c.names = c.names[:shared]
	for _, name := range names[shared:] {
		next, err := descend(c.open[len(c.open)-1], name, create)
		if err != nil {
			return nil, err
		}
		c.open, c.names = append(c.open, next), append(c.names, name)
	}
	return c.open[len(c.open)-1], nil
}

func (c *cursor) leave(keep int) {
	for _, folder := range c.open[keep:] {
		_ = folder.Close()
	}
	c.open = c.open[:keep]
}

func descend(parent *os.Root, name string, create bool) (*os.Root, error) {
	if create {
		if err := parent.Mkdir(name, 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	seen, err := parent.Lstat(name)
	if err != nil {
		return nil, err
	}
	if !seen.IsDir() {
		return nil, errNotFolder
	}
	folder, err := parent.OpenRoot(name)
	if err != nil {
		return nil, err
	}
	if opened, err := folder.Stat("."); err != nil || !os.SameFile(seen, opened) {
		return nil, errors.Join(errNotFolder, folder.Close())
	}
	return folder, nil
}
