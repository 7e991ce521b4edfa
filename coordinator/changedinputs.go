package coordinator

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// changedInputs finds changed files among tasks' inputs. A task is compared only with the files below where its
// patterns start, and the patterns that lead out of its folder, which many tasks share, are compared once.
type changedInputs struct {
	files  map[string]bool
	sorted []string
	// folders are the changed submodules and links to folders, in which anything may have changed.
	folders func() []string
	outside map[string]bool
	// inRoot is nil until changedInRoot is asked.
	inRoot *bool
}

func newChangedInputs(files map[string]bool) *changedInputs {
	c := &changedInputs{files: files, sorted: slices.Sorted(maps.Keys(files)), outside: map[string]bool{}}
	c.folders = sync.OnceValue(func() []string {
		return slices.DeleteFunc(slices.Clone(c.sorted), func(file string) bool {
			info, err := os.Stat(file)
			return err != nil || !info.IsDir()
		})
	})
	return c
}

func leaves(pattern string) bool {
	return filepath.IsAbs(strings.TrimPrefix(pattern, "!")) || strings.Contains(pattern, "..")
}

// among reports whether declarations that start at dir select a changed file.
func (c *changedInputs) among(dir string, declarations []protocol.Declaration) bool {
	if len(project.Below(c.sorted, dir)) > 0 || len(project.Above(c.files, dir)) > 0 {
		return c.match(dir, declarations)
	}
	var leaving []protocol.Declaration
	var name strings.Builder
	for _, d := range declarations {
		d.Patterns = slices.DeleteFunc(slices.Clone(d.Patterns), func(pattern string) bool { return !leaves(pattern) })
		for _, pattern := range d.Patterns {
			rest := strings.TrimPrefix(pattern, "!")
			name.WriteString("\x00" + string(d.Type) + pattern[:len(pattern)-len(rest)])
			if !filepath.IsAbs(rest) {
				rest = filepath.Join(fileset.Escape(dir), rest)
			}
			name.WriteString(rest)
		}
		if len(d.Patterns) > 0 {
			leaving = append(leaving, d)
		}
	}
	found, known := c.outside[name.String()]
	if !known {
		found = leaving != nil && c.match(dir, leaving)
		c.outside[name.String()] = found
	}
	return found
}

func (c *changedInputs) match(dir string, declarations []protocol.Declaration) bool {
	set, err := fileset.Declared(dir, declarations)
	return err != nil || slices.ContainsFunc(set.Bases(), func(base string) bool {
		return len(project.Above(c.files, filepath.Dir(base))) > 0 ||
			c.files[base] && (set.Match(base) || set.Reaches(base)) ||
			slices.ContainsFunc(project.Below(c.sorted, base), set.Match) ||
			slices.ContainsFunc(project.Below(c.folders(), base), set.Reaches)
	})
}
