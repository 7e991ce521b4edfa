package observed

import (
	"path/filepath"

	"github.com/nadle-go/nadle/internal/subpath"
)

// Two users share an entry although their home folders differ. A list says where the home folder was, its key holds
// the paths in that folder relative to it, and each user compares what is in their own.

// Adopt moves the paths in a list's home folder to this task's. It returns the list, which may be nil.
func (p *places) Adopt(l *List) *List {
	if l == nil || l.Home == p.home {
		return l
	}
	for i := range l.Lines {
		if line := &l.Lines[i]; subpath.Within(l.Home, line.Path) {
			line.Path = filepath.Join(p.home, line.Path[len(l.Home):])
		}
	}
	l.Home = p.home
	l.sort()
	return l
}

// withoutHome spells a path in a home folder the same for every user. No real path holds a NUL.
func withoutHome(home, path string) string {
	if subpath.Within(home, path) {
		return "\x00~" + path[len(home):]
	}
	return path
}

// Homes returns the home folder as HOME has it, and without links.
func (p *places) Homes() []string { return []string{p.givenHome, p.home} }
