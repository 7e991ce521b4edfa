package outputs

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// Outputs are cleared by moving them to a folder of the task's own, so that they can come back. No link in the
// project is followed either way.

// The subfolders there. What the task is not known to have written is never dropped after a kill.
const asideOurs, asideOthers = "own", "other"

func (t *Task) asideDir() string {
	state := filepath.Dir(filepath.Dir(t.Cache.State(layout.Indexes, t.Name)))
	return filepath.Join(state, "aside", string(t.Name))
}

func (t *Task) asidePath(name string) string {
	if t.wasOurs(name) {
		return filepath.Join(t.asideDir(), asideOurs, name)
	}
	return filepath.Join(t.asideDir(), asideOthers, name)
}

// moveOut moves a file or link of the project to an absolute path.
func (p *writer) moveOut(name, to string) error {
	from, err := p.folder(path.Dir(name), false)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	into, err := os.OpenRoot(filepath.Dir(to))
	if err != nil {
		return err
	}
	defer into.Close()
	return move(from, path.Base(name), into, filepath.Base(to))
}

// moveIn undoes moveOut, and replaces what has the name.
func (p *writer) moveIn(from, name string) error {
	into, err := p.folder(path.Dir(name), true)
	if err != nil {
		return err
	}
	dir, err := os.OpenRoot(filepath.Dir(from))
	if err != nil {
		return err
	}
	defer dir.Close()
	return move(dir, filepath.Base(from), into, path.Base(name))
}

// move renames a file or link, or copies and removes it if the folders are on different file systems.
func move(from *os.Root, oldName string, into *os.Root, newName string) error {
	source, err := from.Open(".")
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := into.Open(".")
	if err != nil {
		return err
	}
	defer target.Close()
	if err = unix.Renameat(int(source.Fd()), oldName, int(target.Fd()), newName); !errors.Is(err, unix.EXDEV) {
		return err
	}
	_ = into.Remove(newName) // If it stays, the copy fails.
	if err := copyBetween(from, oldName, into, newName); err != nil {
		return err
	}
	return from.Remove(oldName)
}

func copyBetween(from *os.Root, oldName string, into *os.Root, newName string) error {
	if link, err := from.Readlink(oldName); err == nil {
		return into.Symlink(link, newName)
	}
	source, err := from.Open(oldName)
	if err != nil {
		return err
	}
	defer source.Close()
	info, err := source.Stat()
	if err != nil {
		return err
	}
	target, err := into.OpenFile(newName, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	err = errors.Join(err, target.Chmod(info.Mode().Perm()), target.Close())
	if err != nil {
		return errors.Join(err, into.Remove(newName))
	}
	return into.Chtimes(newName, info.ModTime(), info.ModTime())
}

// recoverAside brings back what a killed run had set aside. If the name is taken, someone else's file gets another.
func (t *Task) recoverAside() {
	dir := t.asideDir()
	for _, folder := range []string{filepath.Dir(dir), dir} {
		if info, err := os.Lstat(folder); err != nil || !info.IsDir() {
			return
		}
	}
	p, err := openWriter(t.Root, true)
	if err != nil {
		return
	}
	defer p.close()
	var failed error
	for _, kind := range []string{asideOurs, asideOthers} {
		top := filepath.Join(dir, kind)
		_ = filepath.WalkDir(top, func(file string, entry fs.DirEntry, err error) error {
			name, _ := filepath.Rel(top, file)
			if err != nil || entry.IsDir() || !t.OutputSet.Match(t.Absolute(name)) || t.protects(name) {
				return nil //nolint:nilerr // What cannot be listed cannot be moved either.
			}
			if _, err := os.Lstat(t.Absolute(name)); err != nil {
				err = p.moveIn(file, name)
				if kind == asideOthers {
					failed = errors.Join(failed, err)
				}
			} else if kind == asideOthers {
				failed = errors.Join(failed, p.moveIn(file, name+".before-nadle"))
			}
			return nil
		})
	}
	if failed == nil {
		_ = os.RemoveAll(dir)
	}
}
