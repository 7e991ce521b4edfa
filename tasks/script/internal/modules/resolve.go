package modules

import (
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// Kind says how a file asks for another.
type Kind string

// The kinds of request.
const (
	Static   Kind = "static"
	Dynamic  Kind = "dynamic"
	Required Kind = "require"
)

// Request is a specifier and the way it is used.
type Request struct {
	Kind      Kind   `json:"kind"`
	Specifier string `json:"specifier"`
}

// Format says who evaluates a file.
type Format string

// The formats. Node itself loads CommonJS and ESModule.
const (
	Compiled Format = "compiled"
	CommonJS Format = "commonjs"
	ESModule Format = "module"
	// Nadle stands for the host's own nadle module, and has no path.
	Nadle Format = "nadle"
)

// Target is the file that a Request names. Its Path is real, and empty if there is none.
type Target struct {
	Path   string `json:"path,omitempty"`
	Format Format `json:"format,omitempty"`
}

// resolver follows Node's rules, and TypeScript's for extensions. It is our own because the snapshot has to know every
// path that was tried, even if it was missing, and esbuild's API does not tell.
//
// A resolver remembers what it read, so it serves one walk only.
type resolver struct {
	root      string
	disk      *record.Disk
	manifests manifests
}

func (r *resolver) resolve(importer string, request Request) Target {
	if intoNadle(request.Specifier) {
		return Target{Format: Nadle}
	}
	path := r.find(filepath.Dir(importer), request)
	if intoNadle(path) {
		return Target{Format: Nadle}
	}
	if path == "" {
		return Target{}
	}
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return Target{}
	}
	format := r.formatOf(path)
	if format == Nadle {
		path = ""
	}
	return Target{Path: path, Format: format}
}

// intoNadle reports whether a specifier or a path names code of the package nadle, which need not be installed.
// host/loader.ts has the same rule for what Node loads by itself.
func intoNadle(name string) bool {
	const folder = "node_modules/"
	if i := strings.LastIndex(name, folder); i >= 0 {
		name = name[i+len(folder):]
	}
	return (name == "nadle" || strings.HasPrefix(name, "nadle/")) && filepath.Ext(name) != ".json"
}

func (r *resolver) find(dir string, request Request) string {
	specifier := request.Specifier
	switch {
	case strings.HasPrefix(specifier, "node:"):
		return ""
	case strings.HasPrefix(specifier, "file:"):
		if location, err := url.Parse(specifier); err == nil {
			return r.findPath(location.Path)
		}
		return ""
	case strings.HasPrefix(specifier, "#"):
		return r.findPrivate(dir, request)
	case filepath.IsAbs(specifier):
		dir = "/"
	case !isRelative(specifier):
		return r.findPackage(dir, request)
	}
	if base := filepath.Base(specifier); base == "." || base == ".." || strings.HasSuffix(specifier, "/") {
		return r.findInFolder(filepath.Join(dir, specifier))
	}
	if path := r.findPath(filepath.Join(dir, specifier)); path != "" || request.Kind == Required {
		return path
	}
	// To import, a specifier is a URL: it may have escapes and a query.
	if location, err := url.Parse(specifier); err == nil && location.Path != specifier {
		return r.findPath(filepath.Join(dir, location.Path))
	}
	return ""
}

func isRelative(specifier string) bool {
	first, _, _ := strings.Cut(specifier, "/")
	return first == "." || first == ".."
}

func (r *resolver) findPath(path string) string {
	if file := r.findFile(path); file != "" {
		return file
	}
	return r.findInFolder(path)
}

func (r *resolver) findInFolder(dir string) string {
	if m := r.manifests.in(dir); m != nil && m.text("main") != "" {
		main := filepath.Join(dir, m.text("main"))
		for _, path := range []string{main, filepath.Join(main, "index")} {
			if file := r.findFile(path); file != "" {
				return file
			}
		}
	}
	return r.findFile(filepath.Join(dir, "index"))
}

func (r *resolver) findFile(path string) string {
	if path == "" {
		return ""
	}
	if r.isFile(path) {
		return path
	}
	for _, extension := range []string{".js", ".mjs", ".cjs", ".ts", ".tsx", ".mts", ".cts", ".jsx", ".json", ".node"} {
		if r.isFile(path + extension) {
			return path + extension
		}
	}
	if extension := filepath.Ext(path); slices.Contains([]string{".js", ".mjs", ".cjs", ".jsx"}, extension) {
		typed := strings.TrimSuffix(path, extension) + strings.Replace(extension, "j", "t", 1)
		if r.isFile(typed) {
			return typed
		}
	}
	return ""
}

func (r *resolver) isFile(path string) bool {
	r.disk.Note(path, record.Statted)
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// findPrivate resolves a #name through the imports field of the importer's package.
func (r *resolver) findPrivate(dir string, request Request) string {
	m := r.manifests.around(dir)
	if m == nil {
		return ""
	}
	target := mapSubpath(m.fields["imports"], request.Specifier, request.Kind)
	switch {
	case target == "":
		return ""
	case isRelative(target):
		return r.findFile(filepath.Join(m.dir, target))
	}
	return r.findPackage(m.dir, Request{Kind: request.Kind, Specifier: target})
}

func (r *resolver) findPackage(dir string, request Request) string {
	parts := strings.Split(request.Specifier, "/")
	length := 1
	if strings.HasPrefix(request.Specifier, "@") {
		length = min(2, len(parts))
	}
	name := strings.Join(parts[:length], "/")
	subpath := "." + request.Specifier[len(name):]
	if own := r.manifests.around(dir); own != nil && own.text("name") == name && own.hasExports() {
		return r.findFile(own.exported(subpath, request.Kind))
	}
	for ; ; dir = filepath.Dir(dir) {
		packageDir := filepath.Join(dir, "node_modules", name)
		if m := r.manifests.in(packageDir); m != nil && m.hasExports() {
			return r.findFile(m.exported(subpath, request.Kind))
		}
		if _, err := os.Stat(filepath.Join(dir, "node_modules")); err == nil {
			if path := r.findPath(filepath.Join(packageDir, subpath)); path != "" {
				return path
			}
		}
		if dir == filepath.Dir(dir) {
			return ""
		}
	}
}

// isLocal reports whether a real path is the user's own and not an installed package's.
func isLocal(root, path string) bool {
	return !strings.Contains(strings.TrimPrefix(path, root+"/"), "/node_modules/") &&
		!subpath.Within(filepath.Join(root, "node_modules"), path)
}

func (r *resolver) formatOf(path string) Format {
	extension := filepath.Ext(path)
	if extension == ".node" {
		return CommonJS
	}
	if isLocal(r.root, path) || slices.Contains([]string{".ts", ".mts", ".cts", ".tsx", ".jsx"}, extension) {
		return Compiled
	}
	scope := r.manifests.around(filepath.Dir(path))
	// A package may hold nameless package.json files that only set the type.
	owner := scope
	for owner != nil && owner.text("name") == "" && owner.dir != "/" {
		owner = r.manifests.around(filepath.Dir(owner.dir))
	}
	switch {
	case owner != nil && owner.text("name") == "nadle" && extension != ".json":
		// It was installed under another name.
		return Nadle
	case owner != nil && owner.usesNadle():
		return Compiled
	case extension == ".mjs", extension == ".js" && scope != nil && scope.text("type") == "module":
		return ESModule
	}
	return CommonJS
}
