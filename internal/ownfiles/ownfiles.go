// Package ownfiles recognises nadle's own files in any cache folder, by the .gitignore that nadle writes there.
package ownfiles

import (
	"os"
	"strings"
)

// The names in a cache folder. All that is not an entry is under State.
const (
	Tasks  = "tasks"
	State  = "nadle-state"
	Ignore = ".gitignore"
)

// IgnoreText is the .gitignore of a folder that holds nothing but ours.
const IgnoreText = "# This folder belongs to nadle's cache.\n*\n"

// Marked reports whether a folder has our .gitignore.
func Marked(dir string) bool {
	path := dir + "/" + Ignore
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() || info.Size() != int64(len(IgnoreText)) {
		return false
	}
	data, err := os.ReadFile(path)
	return err == nil && string(data) == IgnoreText
}

// Finder remembers the folders that it has looked at.
type Finder map[string]bool

// Owns reports whether a clean, absolute path is ours. A cache folder itself is not, nor is any other file in it.
// Only a path with one of our names in it costs a system call.
func (f Finder) Owns(path string) bool {
	for rest := strings.TrimPrefix(path, "/"); rest != ""; {
		parent := path[:len(path)-len(rest)-1]
		var name string
		name, rest, _ = strings.Cut(rest, "/")
		if name != State && name != Tasks && name != Ignore {
			continue
		}
		if f.marked(parent) || name == State && f.marked(parent+"/"+name) {
			return true
		}
		// In a cache folder that also holds the user's files, each task's folder has the mark.
		if task, _, _ := strings.Cut(rest, "/"); name == Tasks && task != "" && f.marked(parent+"/"+name+"/"+task) {
			return true
		}
	}
	return false
}

func (f Finder) marked(dir string) bool {
	if _, known := f[dir]; !known {
		f[dir] = Marked(dir)
	}
	return f[dir]
}
