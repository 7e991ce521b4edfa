package outputs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
)

// writer writes below the root and nowhere else, whatever links there are. It
// keeps the last folder open, since neighbours come one after another.
type writer struct {
	root *os.Root
	// untrusted makes it follow no link at all.
	untrusted bool
	lastName  string
	last      *os.Root
}

func openWriter(root string, untrusted bool) (*writer, error) {
	opened, err := os.OpenRoot(root)
	return &writer{root: opened, untrusted: untrusted}, err
}

// folder opens a folder, which with create it makes if need be.
func (p *writer) folder(name string, create bool) (*os.Root, error) {
	if p.last != nil && p.lastName == name {
		return p.last, nil
	}
	dir, err := p.open(name, create)
	if err != nil {
		return nil, err
	}
	p.forget()
	p.lastName, p.last = name, dir
	return dir, nil
}

func (p *writer) open(name string, create bool) (*os.Root, error) {
	if !p.untrusted || name == "." {
		dir, err := p.root.OpenRoot(name)
		if create && errors.Is(err, fs.ErrNotExist) {
			if err = p.root.MkdirAll(name, 0o777); err == nil {
				dir, err = p.root.OpenRoot(name)
			}
		}
		return dir, err
	}
	parent, err := p.open(path.Dir(name), create)
	if err != nil {
		return nil, err
	}
	defer parent.Close()
	base := path.Base(name)
	named, err := parent.Lstat(base)
	if create && errors.Is(err, fs.ErrNotExist) {
		if err = parent.Mkdir(base, 0o777); err == nil || errors.Is(err, fs.ErrExist) {
			named, err = parent.Lstat(base)
		}
	}
	if err != nil {
		return nil, err
	}
	dir, err := parent.OpenRoot(base)
	if err != nil {
		return nil, err
	}
	if opened, err := dir.Stat("."); err != nil || !os.SameFile(named, opened) {
		return nil, errors.Join(fmt.Errorf("%s is a link", name), err, dir.Close())
	}
	return dir, nil
}

func (p *writer) makeFolder(name string) error {
	if !p.untrusted {
		return p.root.MkdirAll(name, 0o777)
	}
	_, err := p.folder(name, true)
	return err
}

// remove removes a file, a link or an empty folder.
func (p *writer) remove(name string) error {
	dir, err := p.folder(path.Dir(name), false)
	if err != nil {
		return err
	}
	return dir.Remove(path.Base(name))
}

// chmod sets the mode of a folder.
func (p *writer) chmod(name string, mode fs.FileMode) error {
	if !p.untrusted {
		return p.root.Chmod(name, mode)
	}
	dir, err := p.folder(name, false)
	if err != nil {
		return err
	}
	return dir.Chmod(".", mode)
}

func (p *writer) forget() {
	if p.last != nil {
		_ = p.last.Close()
	}
}

func (p *writer) close() {
	p.forget()
	_ = p.root.Close()
}
