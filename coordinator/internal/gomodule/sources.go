package gomodule

import (
	"bytes"
	"go/build/constraint"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
)

// Sources is what a module's Go files say.
type Sources struct {
	HasPackage, HasMain bool
	// Unrequired holds the folders of the modules that it imports without requiring them, as a go.work allows.
	Unrequired []string
}

// ReadSources reads the start of every Go file, which costs too much for an ordinary run.
func (m *Module) ReadSources() (s Sources) {
	walk(m.Dir, func(file string, entry fs.DirEntry) error {
		if entry.IsDir() && file != m.Dir && hasGoMod(file) {
			return fs.SkipDir
		}
		if !entry.Type().IsRegular() || !strings.HasSuffix(file, ".go") {
			return nil
		}
		text, _ := os.ReadFile(file)
		parsed, err := parser.ParseFile(token.NewFileSet(), file, text, parser.ImportsOnly)
		// By convention, no build has these two tags.
		if err != nil || bytes.Contains(text, []byte("//go:build ignore")) ||
			bytes.Contains(text, []byte("//go:build tools")) {
			return nil
		}
		if builtByDefault(string(text[:parsed.Package-1])) {
			s.HasPackage = true
			s.HasMain = s.HasMain || parsed.Name.Name == "main" && !strings.HasSuffix(file, "_test.go")
		}
		for _, spec := range parsed.Imports {
			folder := m.provider(unquote(spec.Path.Value))
			if folder != "" && folder != m.Dir && !slices.Contains(m.Links, folder) {
				s.Unrequired = append(s.Unrequired, folder)
			}
		}
		return nil
	})
	slices.Sort(s.Unrequired)
	s.Unrequired = slices.Compact(s.Unrequired)
	return s
}

// builtByDefault reports whether the constraints above a package clause hold on this machine without -tags.
func builtByDefault(header string) bool {
	isSet := func(tag string) bool {
		return strings.HasPrefix(tag, "go1.") ||
			slices.Contains([]string{runtime.GOOS, runtime.GOARCH, "unix", "gc", "cgo"}, tag)
	}
	for line := range strings.Lines(header) {
		if expression, err := constraint.Parse(strings.TrimSpace(line)); err == nil && !expression.Eval(isSet) {
			return false
		}
	}
	return true
}

// provider returns the folder of the module of the go.work that an import path leads to, or "".
func (m *Module) provider(imported string) string {
	for m.siblings[imported] == "" && imported != "." && imported != "/" {
		imported = path.Dir(imported)
	}
	return m.siblings[imported]
}

// Find returns the folders in and below root that have a go.mod, each before those inside it.
func Find(root string) (dirs []string) {
	walk(root, func(file string, entry fs.DirEntry) error {
		if entry.IsDir() && hasGoMod(file) {
			dirs = append(dirs, file)
		}
		return nil
	})
	return dirs
}

func hasGoMod(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, "go.mod"))
	return err == nil
}

// walk passes over what cannot be read, over what the go command ignores, and over installed packages.
func walk(root string, visit func(file string, entry fs.DirEntry) error) {
	_ = filepath.WalkDir(root, func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			return nil
		}
		name := entry.Name()
		ignored := name[0] == '.' || name[0] == '_' || name == "testdata" || name == "vendor" || name == "node_modules"
		switch {
		case !ignored || file == root:
			return visit(file, entry)
		case entry.IsDir():
			return fs.SkipDir
		}
		return nil
	})
}
