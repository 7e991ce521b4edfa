// Package gomodule reads how the Go modules of a repository depend on one another.
//
// Invariants:
//   - It starts no process, so it needs no Go toolchain.
//   - It passes over a directive that it does not know, so the files of a later Go still work.
package gomodule

import (
	"cmp"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/mod/modfile"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
)

// Module is a folder with a go.mod. Its paths are absolute.
type Module struct {
	Dir string
	// Files are its go.mod, and the nearest go.work if there is one.
	Files []string
	// Links are the folders of the modules that it requires and that are taken from the disk.
	Links []string
	// Unused says that there is a go.work, which does not use the module.
	Unused bool
	// siblings holds the folders of the modules that its go.work uses, by their module paths.
	siblings map[string]string
}

// Reader reads each file once.
type Reader struct {
	root  string
	read  func(file string) []byte
	files map[string]*directives
}

// NewReader looks for no go.work above root. read returns nil for a file that is missing.
func NewReader(root string, read func(file string) []byte) *Reader {
	return &Reader{root: root, read: read, files: map[string]*directives{}}
}

// directives are those of a go.mod or a go.work.
type directives struct {
	file, module   string
	requires, uses []string
	// replaced holds the folders that replace modules, and used the folders of uses. Both are by module path.
	replaced, used map[string]string
}

// Module returns nil for a folder without a go.mod.
func (r *Reader) Module(dir string) (*Module, error) {
	own, err := r.parse(filepath.Join(dir, "go.mod"))
	if own == nil {
		return nil, err
	}
	work, err := r.work(dir)
	if err != nil {
		return nil, err
	}
	m := &Module{Dir: dir, Files: []string{own.file}}
	if work != nil {
		m.Files, m.Unused = append(m.Files, work.file), !slices.Contains(work.uses, dir)
	}
	if work == nil || m.Unused {
		work = &directives{}
	}
	m.siblings = work.used
	for _, required := range own.requires {
		if folder := cmp.Or(work.used[required], work.replaced[required], own.replaced[required]); folder != "" {
			m.Links = append(m.Links, folder)
		}
	}
	return m, nil
}

// work returns the go.work in or above a folder, or nil.
func (r *Reader) work(dir string) (*directives, error) {
	work, err := r.parse(filepath.Join(dir, "go.work"))
	switch {
	case err == nil && work == nil && dir != r.root && subpath.Within(r.root, dir):
		return r.work(filepath.Dir(dir))
	case work == nil || work.used != nil:
		return work, err
	}
	work.used = map[string]string{}
	for _, folder := range work.uses {
		used, err := r.parse(filepath.Join(folder, "go.mod"))
		if err != nil {
			return nil, err
		}
		if used != nil {
			work.used[used.module] = folder
		}
	}
	return work, nil
}

// parse returns nil for a file that is missing.
func (r *Reader) parse(file string) (*directives, error) {
	if d, known := r.files[file]; known {
		return d, nil
	}
	text := r.read(file)
	if text == nil {
		r.files[file] = nil
		return nil, nil
	}
	// ParseLax keeps use and replace only in the syntax tree. The strict parsers refuse a directive of a later Go.
	parsed, err := modfile.ParseLax(file, text, nil)
	if err != nil {
		failure := protocol.Failf(protocol.ConfigurationError, "Cannot read %v.", err)
		failure.File = file
		return nil, failure
	}
	d := &directives{file: file, replaced: map[string]string{}}
	for _, statement := range parsed.Syntax.Stmt {
		switch statement := statement.(type) {
		case *modfile.Line:
			d.add(statement.Token)
		case *modfile.LineBlock:
			for _, line := range statement.Line {
				d.add(slices.Concat(statement.Token, line.Token))
			}
		}
	}
	r.files[file] = d
	return d, nil
}

func (d *directives) add(tokens []string) {
	if len(tokens) < 2 {
		return
	}
	first, last := unquote(tokens[1]), unquote(tokens[len(tokens)-1])
	folder := filepath.Clean(subpath.Resolve(filepath.Dir(d.file), last))
	switch tokens[0] {
	case "module":
		d.module = first
	case "require":
		d.requires = append(d.requires, first)
	case "use":
		d.uses = append(d.uses, folder)
	case "replace":
		if modfile.IsDirectoryPath(last) {
			d.replaced[first] = folder
		}
	}
}

func unquote(token string) string {
	if text, err := strconv.Unquote(token); err == nil {
		return text
	}
	return token
}
