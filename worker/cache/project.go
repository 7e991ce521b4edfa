package cache

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
)

// project writes below the root and nowhere else, whatever links there are. It
// keeps the last folder open, since neighbours come one after another.
type project struct {
	root *os.Root
	// wary makes it follow no link at all.
	wary     bool
	lastName string
	last     *os.Root
}

func openProject(root string, wary bool) (*project, error) {
	opened, err := os.OpenRoot(root)
	return &project{root: opened, wary: wary}, err
}

// folder opens a folder, which with create it makes if need be.
func (p *project) folder(name string, create bool) (*os.Root, error) {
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

func (p *project) open(name string, create bool) (*os.Root, error) {
	if !p.wary || name == "." {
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

func (p *project) makeFolder(name string) error {
	if !p.wary {
		return p.root.MkdirAll(name, 0o777)
	}
	_, err := p.folder(name, true)
	return err
}

// remove removes a file, a link or an empty folder.
func (p *project) remove(name string) error {
	dir, err := p.folder(path.Dir(name), false)
	if err != nil {
		return err
	}
	return dir.Remove(path.Base(name))
}

// chmod sets the mode of a folder.
func (p *project) chmod(name string, mode fs.FileMode) error {
	if !p.wary {
		return p.root.Chmod(name, mode)
	}
	dir, err := p.folder(name, false)
	if err != nil {
		return err
	}
	return dir.Chmod(".", mode)
}

func (p *project) forget() {
	if p.last != nil {
		_ = p.last.Close()
	}
}

func (p *project) close() {
	p.forget()
	_ = p.root.Close()
}
