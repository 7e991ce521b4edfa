package fileset

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/internal/subpath"
)

const maxIgnoreFile = 16 << 20

// Ignores tells what git ignores, without git: by the .gitignore files, by
// .git/info/exclude and by the index, since a tracked file is never ignored. It reads
// each of those once, and is not safe for concurrent use.
type Ignores struct {
	root     string
	readable func(path string) bool
	consult  func(path string)
	// named are folders that the user asked for. Rules that would ignore one of them
	// whole were not written with it in mind, and do not apply inside it.
	named   []string
	folders map[string]*ignoreScope
	err     error
}

// ignoreScope is what holds for the things in one folder.
type ignoreScope struct {
	files *ignoreFile
	// repository is nil outside of one.
	repository *repository
	// ignored means that only tracked files count here. noneTracked means that there are none.
	ignored, noneTracked bool
	// notAFolder is set at and below what is missing or a link, where nothing is read.
	notAFolder bool
}

// ignoreFile is the rules of one file, and through outer of those that it overrides.
type ignoreFile struct {
	dir   string
	rules []ignoreRule
	outer *ignoreFile
}

type repository struct {
	top, index string
	tracked    []string
	loaded     bool
}

// NewIgnores is for the project at the clean, absolute path root. Ignore files above
// that count up to the top of its repository, and not at all if it has none. readable
// may be nil; otherwise a .git in the project leads only to files that it accepts.
func NewIgnores(root string, readable func(path string) bool) *Ignores {
	return &Ignores{root: root, readable: readable, consult: func(string) {},
		named: []string{root}, folders: map[string]*ignoreScope{}}
}

// Ignored reports whether git ignores a clean, absolute path, or a folder above it.
// The path need not exist. A folder that holds a tracked file is not ignored.
func (g *Ignores) Ignored(path string, folder bool) bool {
	if g.isNamed(path) {
		return false
	}
	scope := g.scope(filepath.Dir(path), false)
	return scope.noneTracked || scope.matches(path, folder) && !g.tracks(scope.repository, path)
}

// InRepository reports whether a clean, absolute path lies in a work tree of git.
func (g *Ignores) InRepository(path string) bool {
	return g.scope(filepath.Dir(path), false).repository != nil
}

// Err returns the first failure to read a file. Answers since then may be wrong.
func (g *Ignores) Err() error { return g.err }

func (g *Ignores) isNamed(path string) bool {
	return slices.ContainsFunc(g.named, func(named string) bool { return subpath.Within(path, named) })
}

func (s *ignoreScope) matches(path string, folder bool) bool {
	if s.ignored {
		return true
	}
	for file := s.files; file != nil; file = file.outer {
		names := strings.Split(relativeTo(file.dir, path), "/")
		for i := len(file.rules) - 1; i >= 0; i-- {
			if file.rules[i].matches(names, folder) {
				return !file.rules[i].negated
			}
		}
	}
	return false
}

func relativeTo(dir, path string) string { return strings.TrimPrefix(path[len(dir):], "/") }

// scope reads the files of a folder and of those above it. listed means that the
// caller has consulted the folder, which stands for all that is not in it.
func (g *Ignores) scope(dir string, listed bool) *ignoreScope {
	if known := g.folders[dir]; known != nil {
		return known
	}
	scope := g.newScope(dir, listed)
	g.folders[dir] = scope
	return scope
}

func (g *Ignores) newScope(dir string, listed bool) *ignoreScope {
	named := g.isNamed(dir)
	var scope ignoreScope
	// Only the way up to the first repository matters, and it starts at a named folder.
	if named && g.openRepository(&scope, dir, listed) {
		g.addFile(&scope, dir, filepath.Join(dir, ".gitignore"), listed)
		return &scope
	}
	if dir != "/" {
		outer := g.scope(filepath.Dir(dir), false)
		scope = *outer
		switch {
		case !outer.matches(dir, true):
		case named:
			scope = ignoreScope{repository: outer.repository}
		default:
			scope.ignored, scope.noneTracked = true, outer.noneTracked || !g.tracks(outer.repository, dir)
		}
	}
	if !named {
		info, err := os.Lstat(dir)
		scope.notAFolder = scope.notAFolder || err != nil || !info.IsDir()
		if scope.notAFolder || scope.noneTracked {
			return &scope
		}
		g.openRepository(&scope, dir, listed)
	}
	if !scope.ignored && (scope.repository != nil || subpath.Within(g.root, dir)) {
		g.addFile(&scope, dir, filepath.Join(dir, ".gitignore"), listed)
	}
	return &scope
}

// openRepository starts a scope afresh if dir is the top of a work tree.
func (g *Ignores) openRepository(scope *ignoreScope, dir string, listed bool) bool {
	own := filepath.Join(dir, ".git")
	info, err := os.Lstat(own)
	if err != nil {
		if !listed {
			g.consult(own)
		}
		return false
	}
	// usable is asked about every file, since any of them may be a link.
	usable := func(path string) bool { return g.readable == nil || !subpath.Within(g.root, dir) || g.readable(path) }
	pointer := func(file, prefix string) string {
		if !usable(file) {
			return ""
		}
		target := strings.TrimRight(strings.TrimPrefix(g.read(file), prefix), "\r\n")
		if target == "" || filepath.IsAbs(target) {
			return target
		}
		return filepath.Join(filepath.Dir(file), target)
	}
	common := own
	if !info.IsDir() {
		// A linked work tree or a submodule.
		own = cmp.Or(pointer(own, "gitdir: "), own)
		common = cmp.Or(pointer(filepath.Join(own, "commondir"), ""), own)
	}
	head := filepath.Join(own, "HEAD")
	if !usable(head) {
		return false
	}
	g.consult(head)
	if _, err := os.Lstat(head); err != nil {
		return false
	}
	*scope = ignoreScope{repository: &repository{top: dir, index: filepath.Join(own, "index")}}
	scope.repository.loaded = !usable(scope.repository.index)
	if exclude := filepath.Join(common, "info", "exclude"); usable(exclude) {
		scope.add(dir, g.read(exclude))
	}
	return true
}

// addFile reads a .gitignore. As for git, one that is a link does not count.
func (g *Ignores) addFile(scope *ignoreScope, dir, file string, listed bool) {
	if info, err := os.Lstat(file); err == nil && info.Mode().IsRegular() {
		scope.add(dir, g.read(file))
	} else if !listed {
		g.consult(file)
	}
}

func (s *ignoreScope) add(dir, text string) {
	if rules := parseIgnoreFile(text); rules != nil {
		s.files = &ignoreFile{dir: dir, rules: rules, outer: s.files}
	}
}

func (g *Ignores) read(path string) string {
	g.consult(path)
	data, err := readRegular(path, maxIgnoreFile)
	if err != nil {
		g.err = cmp.Or(g.err, unlessUnresolvable(path, err))
	}
	return string(data)
}

// tracks reports whether the index has a path, or something below it.
func (g *Ignores) tracks(r *repository, path string) bool {
	if r == nil {
		return false
	}
	if !r.loaded {
		g.consult(r.index)
		tracked, err := trackedPaths(r.index)
		r.tracked, r.loaded, g.err = tracked, true, cmp.Or(g.err, err)
	}
	name := relativeTo(r.top, path)
	if _, ok := slices.BinarySearch(r.tracked, name); ok {
		return true
	}
	i, _ := slices.BinarySearch(r.tracked, name+"/")
	return i < len(r.tracked) && strings.HasPrefix(r.tracked[i], name+"/")
}

// readRegular returns nothing for what is not a regular file, and does not open that.
func readRegular(path string, limit int64) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return nil, err
	}
	if info.Size() > limit {
		return nil, fmt.Errorf("'%s' is larger than the limit of %d MiB", path, limit>>20)
	}
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, limit))
}
