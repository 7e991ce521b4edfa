package main

import (
	"fmt"
	"path/filepath"
	"slices"
)

// scenario is a change to a built monorepo, after which the build is timed.
type scenario struct {
	title string
	// skip lists the peers that take no part.
	skip []string
	// locked is how many packages from a registry are installed, and listed in the lock file.
	locked int
	change func(m *monorepo, nonce int64) error
}

const outputs = "packages/*/dist"

func nothingToDo() scenario {
	return scenario{title: "Nothing to do", change: func(*monorepo, int64) error { return nil }}
}

// largeLockFile has a lock file of 1 MB.
func largeLockFile() scenario {
	s := nothingToDo()
	s.title, s.locked = "Nothing to do, 1 MB lock file", 3000
	return s
}

func restore() scenario {
	return scenario{title: "Restored from the cache", skip: []string{"ninja"}, change: func(m *monorepo, _ int64) error {
		return remove(m.dir, outputs)
	}}
}

func uncached() scenario {
	return scenario{title: "No cache entries", skip: []string{"turbo", "nx", "wireit"},
		change: func(m *monorepo, _ int64) error {
			return remove(m.dir, append(slices.Clone(m.entries), outputs)...)
		}}
}

func sourceEdited() scenario {
	return scenario{title: "One source edited", change: func(m *monorepo, nonce int64) error {
		return files{sourcePath(m.size-1, 0): source(fmt.Sprint(nonce))}.write(m.dir)
	}}
}

func configEdited() scenario {
	return scenario{title: "One config edited", change: func(m *monorepo, nonce int64) error {
		m.lastCommand = fmt.Sprintf("%s && true %d", buildCommand, nonce)
		return m.packageFiles(m.size - 1).write(m.dir)
	}}
}

func freshClone() scenario {
	return scenario{title: "Fresh clone", change: func(m *monorepo, _ int64) error {
		return remove(m.dir, append(slices.Clone(m.stored), outputs)...)
	}}
}

func onMonorepo(s scenario) run {
	return func(b *bench) error {
		for _, size := range b.sizes {
			var subjects []*subject
			for _, name := range append([]string{"nadle"}, b.peers...) {
				if name == "vp" || slices.Contains(s.skip, name) {
					continue
				}
				built, err := b.built(name, size, s)
				if err != nil {
					return err
				}
				subjects = append(subjects, built)
			}
			if err := b.compare(s.title, subjects...); err != nil {
				return err
			}
		}
		return nil
	}
}

// built returns a runner's monorepo after a build and a run with nothing to do.
func (b *bench) built(name string, size int, s scenario) (*subject, error) {
	r, err := b.runner(name)
	if err != nil {
		return nil, err
	}
	m := &monorepo{
		runner: r, dir: filepath.Join(b.dir, fmt.Sprint(name, "-", size, "-", s.locked)), size: size, locked: s.locked,
		lastCommand: buildCommand,
	}
	if err := m.generate(); err != nil {
		return nil, err
	}
	built := &subject{
		name: name, dir: m.dir, size: size, args: r.args, env: r.env, check: m.check,
		prepare: func(nonce int64) error { return s.change(m, nonce) },
	}
	return built, b.warm(built)
}

func (b *bench) warm(s *subject) (err error) {
	if _, err = b.once(s); err == nil {
		_, err = b.once(s)
	}
	return err
}
