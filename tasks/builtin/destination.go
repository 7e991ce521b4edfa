package builtin

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/nadle-go/nadle/internal/atomicfile"
)

// destination is a folder that nothing can be written outside of.
type destination struct {
	path string
	root *os.Root
	// The last parent folder stays open, since files come in order and the next one mostly has the same parent.
	parentName string
	parent     *os.Root
}

func openDestination(path string) (*destination, error) {
	if err := os.MkdirAll(path, 0o777); err != nil {
		return nil, cannot("create the directory", path, err)
	}
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, cannot("open", path, err)
	}
	return &destination{path: path, root: root}, nil
}

func (d *destination) close() {
	if d.parent != nil {
		_ = d.parent.Close()
	}
	_ = d.root.Close()
}

// folder creates and opens a folder. The result is valid until the next call.
func (d *destination) folder(name string) (*os.Root, error) {
	if name == d.parentName {
		return d.parent, nil
	}
	err := d.root.MkdirAll(name, 0o777)
	var folder *os.Root
	if err == nil || errors.Is(err, fs.ErrExist) {
		// The dot makes a FIFO fail as "not a directory" before it is opened.
		folder, err = d.root.OpenRoot(name + "/.")
	}
	if err != nil {
		return nil, cannot("create the directory", filepath.Join(d.path, name), err)
	}
	if d.parent != nil {
		_ = d.parent.Close()
	}
	d.parentName, d.parent = name, folder
	return folder, nil
}

// replace calls create to make a temporary file or link, and renames that to name.
func (d *destination) replace(name string, create func(folder *os.Root, temporary string) error) error {
	folder, err := d.folder(filepath.Dir(name))
	if err != nil {
		return err
	}
	err = atomicfile.ReplaceIn(folder, filepath.Base(name), func(name string) error { return create(folder, name) })
	if errors.Is(err, syscall.EEXIST) {
		err = syscall.EISDIR // Go reports a rename onto a folder as EEXIST.
	}
	return cannot("write", filepath.Join(d.path, name), err)
}

// defaultMode asks for the mode that the umask gives a new file.
const defaultMode = ^fs.FileMode(0)

// write puts a file at name once fill has succeeded.
func (d *destination) write(name string, mode fs.FileMode, fill func(*os.File) error) error {
	return d.replace(name, func(folder *os.Root, temporary string) error {
		file, err := folder.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode&0o666)
		if err != nil {
			return err
		}
		if err = fill(file); err == nil && mode != defaultMode {
			err = file.Chmod(mode.Perm())
		}
		return cmp.Or(err, file.Close())
	})
}

func (d *destination) link(name, target string) error {
	return d.replace(name, func(folder *os.Root, temporary string) error { return folder.Symlink(target, temporary) })
}

// writeOne is write for a task that writes a single file.
func writeOne(path string, fill func(*os.File) error) error {
	into, err := openDestination(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer into.close()
	return into.write(filepath.Base(path), defaultMode, fill)
}

// openRegular does not block if path is, or has just become, a FIFO.
func openRegular(path string) (*os.File, fs.FileInfo, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = errors.New("it is not a regular file")
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, err
	}
	return file, info, nil
}
