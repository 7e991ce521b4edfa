package project

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"go.yaml.in/yaml/v3"
)

// InjectedCopies keeps up to date the copies that pnpm makes of an injected workspace or a "file:" folder, where it
// would otherwise make a link. It is for one run, and safe for concurrent use.
type InjectedCopies struct {
	project *Project
	mu      sync.Mutex
	// places holds the copies of each folder, as pnpm listed them when packages was read.
	places   map[string][]string
	packages *Packages
	failed   map[string]bool
}

// InjectedCopies reads nothing yet.
func (p *Project) InjectedCopies() *InjectedCopies {
	return &InjectedCopies{project: p, failed: map[string]bool{}}
}

// Sync renews the copies of a workspace's own folder, or else those of all that it links to.
// It returns the absolute folders whose copies it changed, and a folder's failure only once.
func (c *InjectedCopies) Sync(id string, own bool) (synced []string, problems []error) {
	p := c.project
	if p.Manager != "pnpm" {
		return nil, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if now := p.Packages(); now != c.packages {
		c.packages, c.places = now, p.readInjected()
	}
	if len(c.places) == 0 {
		return nil, nil
	}
	folders := []string{p.byID[id].Path}
	if !own {
		folders = nil
		for target := range reachable(map[string]bool{id: true}, p.Links) {
			folders = append(folders, p.byID[target].Path)
		}
		for _, folder := range c.packages.Of(id).Folders {
			folders = append(folders, p.relative(folder))
		}
	}
	for _, folder := range folders {
		changed := false
		for _, place := range c.places[folder] {
			if err := p.mirror(folder, place, &changed); err != nil && !c.failed[folder] {
				c.failed[folder] = true
				problems = append(problems, fmt.Errorf(
					"pnpm's injected copy of %s is not synced, so run pnpm install after its build: %w", folder, err))
			}
		}
		if changed {
			synced = append(synced, filepath.Join(p.Root, folder))
		}
	}
	return synced, problems
}

func (p *Project) readInjected() map[string][]string {
	text := p.ReadSettings(filepath.Join(p.Root, "node_modules", ".modules.yaml"))
	var modules struct {
		Injected map[string][]string `yaml:"injectedDeps"`
	}
	// The file is large, and in most projects the table is empty.
	_, table, _ := bytes.Cut(text, []byte("injectedDeps"))
	if table = bytes.TrimLeft(table, `": `); len(table) > 0 && !bytes.HasPrefix(table, []byte("{}")) {
		_ = yaml.Unmarshal(text, &modules)
	}
	return modules.Injected
}

// mirror makes a copy hold hard links to a folder's files and nothing else, apart from its own node_modules. It sets
// changed if it makes or removes any.
func (p *Project) mirror(folder, place string, changed *bool) error {
	if p.guard != nil {
		return errors.New("--sandbox writes nothing to node_modules")
	}
	root, err := os.OpenRoot(p.Root)
	if err != nil {
		return err
	}
	defer root.Close()
	if filepath.IsAbs(place) {
		place = p.relative(place)
	}
	// A link could lead to someone's sources, from which nothing may be removed.
	target, err := filepath.EvalSymlinks(filepath.Join(p.Root, place))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if place = p.relative(cmp.Or(target, p.Root)); !slices.Contains(strings.Split(place, "/"), "node_modules") {
		return fmt.Errorf("%s is not in node_modules", place)
	}
	if err := eachFile(root, place, func(name string, entry fs.DirEntry) error {
		source, err := root.Lstat(path.Join(folder, name))
		if errors.Is(err, fs.ErrNotExist) || err == nil && source.IsDir() != entry.IsDir() {
			*changed = true
			return root.RemoveAll(path.Join(place, name))
		}
		return nil
	}); err != nil {
		return err
	}
	return eachFile(root, folder, func(name string, entry fs.DirEntry) error {
		from, to := path.Join(folder, name), path.Join(place, name)
		if entry.IsDir() {
			return root.MkdirAll(to, 0o777)
		}
		source, err := root.Lstat(from)
		if copied, _ := root.Lstat(to); err != nil || os.SameFile(source, copied) {
			return err
		}
		*changed = true
		temporary := to + ".nadle-link"
		_ = root.Remove(temporary)
		if err := root.Link(from, temporary); err != nil {
			return err
		}
		return root.Rename(temporary, to)
	})
}

// eachFile visits what is below a folder, outside node_modules and .git. Files may vanish meanwhile.
func eachFile(root *os.Root, folder string, visit func(name string, entry fs.DirEntry) error) error {
	if !filepath.IsLocal(folder) {
		return errors.New("it lies outside the project")
	}
	return fs.WalkDir(root.FS(), folder, func(file string, entry fs.DirEntry, err error) error {
		if err == nil && file != folder {
			if name := entry.Name(); name != "node_modules" && name != ".git" {
				err = visit(strings.TrimPrefix(file, folder+"/"), entry)
			} else if entry.IsDir() {
				return fs.SkipDir
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}
