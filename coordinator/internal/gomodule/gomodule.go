// Package gomodule reads how the Go modules of a repository depend on one another.
//
// Invariants:
//   - It starts no process, so it needs no Go toolchain.
//   - It passes over a directive that it does not know, so the files of a later Go still work.
package gomodule

import (
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/mod/modfile"
	"golang.org/x/mod/semver"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
)

// Module is a folder with a go.mod. Its paths are absolute.
type Module struct {
	Dir string
	// Files are its go.mod, the nearest go.work if there is one, and the go.mod of each other module of that go.work
	// that replaces one of its requirements or asks for a later version. The list of vendored modules is one too.
	Files []string
	// Links are the folders of the modules that it requires and that are taken from the disk, and a go.work's vendor.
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
	file, module string
	uses         []string
	requires     []requirement
	// replaced holds the folders that replace modules, and "" where another module does. A replacement of every
	// version has none.
	replaced map[requirement]string
	// The rest is only for a go.work, by module path: the folders of its uses, the latest version that one of them
	// requires, and those of them that have a replacement.
	used      map[string]string
	latest    map[string]demand
	replacers map[string][]*directives
}

type requirement struct{ path, version string }

// demand is a version, and the go.mod that requires it.
type demand struct{ version, file string }

// replacement returns the folder that replaces a module, which is "" if another module does.
func (d *directives) replacement(required requirement) (folder string, replaced bool) {
	if folder, replaced = d.replaced[required]; !replaced {
		folder, replaced = d.replaced[requirement{path: required.path}]
	}
	return folder, replaced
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
	// With this file, which "go work vendor" writes, Go takes all other modules from its folder.
	if list := filepath.Join(filepath.Dir(work.file), "vendor", "modules.txt"); work.file != "" && r.read(list) != nil {
		m.Files, m.Links = append(m.Files, list), []string{filepath.Dir(list)}
	}
	for _, required := range own.requires {
		if folder := m.resolve(required, own, work); folder != "" {
			m.Links = append(m.Links, folder)
		}
	}
	return m, nil
}

// resolve returns the folder that a requirement is taken from, or "", and adds the files that decide it. The modules
// of a go.work share their versions and their replacements.
func (m *Module) resolve(required requirement, own, work *directives) string {
	if folder := work.used[required.path]; folder != "" {
		return folder
	}
	if latest := work.latest[required.path]; semver.Compare(latest.version, required.version) > 0 {
		required.version = latest.version
		m.addFile(latest.file)
	}
	for _, d := range slices.Concat([]*directives{work, own}, work.replacers[required.path]) {
		if folder, replaced := d.replacement(required); replaced {
			m.addFile(d.file)
			return folder
		}
	}
	return ""
}

func (m *Module) addFile(file string) {
	if !slices.Contains(m.Files, file) {
		m.Files = append(m.Files, file)
	}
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
	work.used, work.latest, work.replacers = map[string]string{}, map[string]demand{}, map[string][]*directives{}
	for _, folder := range work.uses {
		used, err := r.parse(filepath.Join(folder, "go.mod"))
		if err != nil {
			return nil, err
		}
		if used == nil {
			continue
		}
		work.used[used.module] = folder
		for _, required := range used.requires {
			if semver.Compare(required.version, work.latest[required.path].version) > 0 {
				work.latest[required.path] = demand{required.version, used.file}
			}
		}
		for replaced := range used.replaced {
			work.replacers[replaced.path] = append(work.replacers[replaced.path], used)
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
	d := &directives{file: file, replaced: map[requirement]string{}}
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
		d.requires = append(d.requires, requirement{first, last})
	case "use":
		d.uses = append(d.uses, folder)
	case "replace":
		old := requirement{path: first}
		if slices.Index(tokens, "=>") == 3 {
			old.version = unquote(tokens[2])
		}
		if !modfile.IsDirectoryPath(last) {
			folder = ""
		}
		d.replaced[old] = folder
	}
}

func unquote(token string) string {
	if text, err := strconv.Unquote(token); err == nil {
		return text
	}
	return token
}
