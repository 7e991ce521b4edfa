package outputs

import (
	"errors"
	"io"
	"os"
	"path"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// Outputs are cleared by moving them to a folder of the task's own, so that they can come back. No link in the
// project is followed either way.

// asideDir returns the folder for the files that are as the task left them, or else that for all others. The first is
// beside the index, which mostly makes the move a rename. The second is never in node_modules, which a task may delete.
func (t *Task) asideDir(ours bool) string {
	if ours {
		return t.asideBeside(layout.Indexes, "own")
	}
	return t.asideBeside(layout.Logs, "other")
}

func (t *Task) asideBeside(subfolder, kind string) string {
	return filepath.Join(filepath.Dir(filepath.Dir(t.Cache.State(subfolder, t.Name))), "aside", string(t.Name), kind)
}

func (t *Task) asidePath(s *index.State) string {
	return filepath.Join(t.asideDir(s.Owner.Ours() || isBuildInfo(s.Path)), s.Path)
}

// setAside moves a file away until the run ends. If it cannot, the file stays.
func (t *Task) setAside(p *writer, s *index.State) {
	if p.moveOut(s.Path, t.asidePath(s)) == nil {
		t.start.aside[s.Path] = true
	}
}

// removeAside drops the files that are still aside, unless one is stuck there.
func (t *Task) removeAside() {
	if t.stuckAside {
		return
	}
	for _, ours := range []bool{true, false} {
		_ = os.RemoveAll(filepath.Dir(t.asideDir(ours)))
	}
}

// moveOut moves a file or link of the project to an absolute path.
func (p *writer) moveOut(name, to string) error {
	from, err := p.folder(path.Dir(name), false)
	if err != nil {
		return err
	}
	return moveTo(from, path.Base(name), to)
}

func moveTo(from *os.Root, name, to string) error {
	if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	into, err := os.OpenRoot(filepath.Dir(to))
	if err != nil {
		return err
	}
	defer into.Close()
	return move(from, name, into, filepath.Base(to))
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

// recoverAside brings back what a killed run had set aside. Someone else's file whose name is taken is kept.
func (t *Task) recoverAside() {
	if !isRealFolder(t.asideDir(true)) && !isRealFolder(t.asideDir(false)) {
		return
	}
	p, err := openWriter(t.Root, true)
	if err != nil {
		return
	}
	defer p.close()
	var failed error
	for _, ours := range []bool{true, false} {
		if !isRealFolder(t.asideDir(ours)) {
			continue
		}
		eachFile(t.asideDir(ours), func(file, name string) {
			_, err := os.Lstat(t.Absolute(name))
			free := err != nil && t.OutputSet.Match(t.Absolute(name)) && !t.protects(name)
			if (!free || p.moveIn(file, name) != nil) && !ours {
				failed = errors.Join(failed, t.keepAside(file, name, keepSuspect))
			}
		})
	}
	t.stuckAside = failed != nil
	t.removeAside()
}

// isRealFolder reports whether an asideDir exists, and is not reached through a link that a checkout brought.
func isRealFolder(dir string) bool {
	for range 3 {
		if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
			return false
		}
		dir = filepath.Dir(dir)
	}
	return true
}
