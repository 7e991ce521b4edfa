// Package atomicfile replaces a file by a rename, so that a reader sees the old file or the whole new one.
package atomicfile

import (
	"crypto/rand"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with a new one that holds data. The umask applies to mode.
func Write(path string, data []byte, mode fs.FileMode) error {
	return Replace(path, func(temporary string) error { return os.WriteFile(temporary, data, mode) })
}

// Replace calls create to make a temporary file beside path, and renames that file to path.
// If either step fails, it removes the temporary file.
func Replace(path string, create func(temporary string) error) error {
	return replace(path+"."+rand.Text()[:8], path, create, os.Rename, os.Remove)
}

// ReplaceIn is Replace for a name inside an open folder. The temporary name is hidden, and its length is fixed.
func ReplaceIn(folder *os.Root, name string, create func(temporary string) error) error {
	temporary := filepath.Join(filepath.Dir(name), ".nadle-"+rand.Text()+".tmp")
	return replace(temporary, name, create, folder.Rename, folder.Remove)
}

func replace(from, to string, create func(string) error, rename func(_, _ string) error, rm func(string) error) error {
	err := create(from)
	if err == nil {
		err = rename(from, to)
	}
	if err != nil {
		_ = rm(from) // It may never have been made.
	}
	return err
}
