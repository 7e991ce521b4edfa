package builtin

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
)

// relative takes two absolute paths, for which there always is an answer.
func relative(base, path string) string {
	name, _ := filepath.Rel(base, path)
	return name
}

// inside reports whether a relative name stays below its folder, by its text.
func inside(name string) bool { return filepath.IsLocal(name) && filepath.Clean(name) != "." }

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// realPaths remembers where folders really are, so that two spellings of one place compare equal.
type realPaths map[string]string

// folder resolves the links in as much of an absolute path as exists.
func (r realPaths) folder(path string) string {
	resolved, known := r[path]
	if known || path == "/" {
		return max(resolved, "/")
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		resolved = r.entry(path)
	}
	r[path] = resolved
	return resolved
}

// entry resolves all but the last name, so that a link stands for itself.
func (r realPaths) entry(path string) string {
	return filepath.Join(r.folder(filepath.Dir(path)), filepath.Base(path))
}
