// Package subpath relates a path to a folder, by text alone. Both are clean, and the folder comes first.
package subpath

import (
	"path/filepath"
	"strings"
)

// Within reports whether path is dir or lies below it.
func Within(dir, path string) bool {
	rest, ok := strings.CutPrefix(path, strings.TrimSuffix(dir, "/"))
	return ok && (rest == "" || rest[0] == '/')
}

// Below returns path relative to dir, if it lies below dir and is not dir itself.
func Below(dir, path string) (relative string, ok bool) {
	rest, ok := strings.CutPrefix(path, strings.TrimSuffix(dir, "/"))
	if !ok || len(rest) < 2 || rest[0] != '/' {
		return "", false
	}
	return rest[1:], true
}

// Resolve returns path as it is if it is absolute, and otherwise joins it to dir.
func Resolve(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}
