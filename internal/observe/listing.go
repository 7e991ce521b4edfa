package observe

import (
	"io/fs"
	"os"
	"slices"
	"strings"
)

// ListFolder returns a folder's entries, sorted. Each is a name, which a "/" follows for a folder and "/@" for a link.
func ListFolder(path string) ([]string, error) {
	entries, err := os.ReadDir(path)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
		if entry.IsDir() {
			names[i] += "/"
		} else if entry.Type() == fs.ModeSymlink {
			names[i] += "/@"
		}
	}
	slices.Sort(names)
	return names, err
}

// NameOf returns the name in one of ListFolder's entries.
func NameOf(entry string) string {
	name, _, _ := strings.Cut(entry, "/")
	return name
}
