// Package fileset is the one glob syntax: it matches names and paths, and finds
// the files that patterns and declarations select. docs/globs.md has the syntax
// and the limits.
//
// Invariants: a pattern that cannot be handled, or a folder that cannot be read,
// is an error and never an empty match. The base folder is plain text, whatever
// it is called. Matching takes polynomial time, and a walk ends, opens nothing
// but folders and reads only those that can hold a match. A Set and a Matcher
// are safe for concurrent use.
package fileset

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// Options say how patterns are read.
type Options struct {
	// Dot lets wildcards match names that start with a dot. In an exclusion they
	// always do.
	Dot bool
	// Subtrees makes every exclusion cover what lies below the folders that it
	// matches. Otherwise only one that ends in a plain name does.
	Subtrees bool
	// Exclude holds more exclusions, for which the leading "!" is optional.
	Exclude []string
}

// Set is a list of patterns under a base folder. It selects the paths that some
// pattern matches and no exclusion does, whatever their order.
type Set struct {
	dir string
	// steps holds the segments of every pattern, each from the root of the file system.
	steps []step
	start states
	bases []string
	// required are the files that a declaration names outright.
	required []string
}

// Compile reads patterns relative to the absolute folder dir. A leading "!" makes
// a pattern an exclusion.
func Compile(dir string, patterns []string, options Options) (*Set, error) {
	set := &Set{dir: filepath.Clean(dir)}
	for _, pattern := range patterns {
		if err := set.add(pattern, rules{Options: options}); err != nil {
			return nil, err
		}
	}
	for _, pattern := range options.Exclude {
		if err := set.add(pattern, rules{Options: options, exclude: true}); err != nil {
			return nil, err
		}
	}
	return set, nil
}

// Declared compiles the file and dir declarations of a list, and ignores the
// rest. An exclusion applies to the whole list. A path without wildcards stands
// for a file or for all that is in a folder, in both types of declaration.
func Declared(dir string, declarations []protocol.Declaration) (*Set, error) {
	set := &Set{dir: filepath.Clean(dir)}
	for _, declaration := range declarations {
		if declaration.Type != protocol.DeclareFiles && declaration.Type != protocol.DeclareDirs {
			continue
		}
		how := rules{declared: declaration.Type}
		how.Subtrees = declaration.Type == protocol.DeclareDirs
		for _, pattern := range declaration.Patterns {
			if err := set.add(pattern, how); err != nil {
				return nil, err
			}
		}
	}
	return set, nil
}

// Match reports whether the set selects a file at the clean, absolute path. Like
// the other tests of a path, it does not look at the disk.
func (s *Set) Match(path string) bool { return s.follow(path).selects(false) }

// Reaches reports whether the set can select anything below the folder at path.
func (s *Set) Reaches(path string) bool { return s.open(s.follow(path).next) }

// Excludes reports whether an exclusion matches the file or folder at path.
func (s *Set) Excludes(path string, folder bool) bool { return s.follow(path).excluded.covers(folder) }

// Bases returns the absolute paths at or below which all matches lie: each
// pattern up to its first wildcard. They are sorted, and need not exist or be folders.
func (s *Set) Bases() []string {
	return slices.Compact(slices.Sorted(slices.Values(s.bases)))
}

// Matcher tests names, or relative paths with forward slashes.
type Matcher struct {
	plain   *Set
	negated []*Set
}

// nowhere is a base that no absolute or ".." pattern can lead back into.
const nowhere = "/\x00"

// Any returns a Matcher for which one matching pattern is enough. A pattern with
// a leading "!" matches everything else, and wildcards do not match dotfiles.
func Any(patterns ...string) (*Matcher, error) {
	matcher := &Matcher{plain: &Set{dir: nowhere}}
	for _, pattern := range patterns {
		set := matcher.plain
		body, negated := cutNegation(pattern)
		if negated {
			set = &Set{dir: nowhere}
			matcher.negated = append(matcher.negated, set)
		}
		if err := set.addBody(body, rules{}); err != nil {
			return nil, invalid(pattern, err)
		}
	}
	return matcher, nil
}

// Match reports whether any of the patterns matches name.
func (m *Matcher) Match(name string) bool {
	path := nowhere + "/" + name
	return m.plain.Match(path) || slices.ContainsFunc(m.negated, func(set *Set) bool { return !set.Match(path) })
}

// Escape returns a pattern that matches exactly the given path.
func Escape(path string) string {
	var pattern strings.Builder
	for i := range len(path) {
		if strings.IndexByte(`\*?[]{}()!|,`, path[i]) >= 0 {
			pattern.WriteByte('\\')
		}
		pattern.WriteByte(path[i])
	}
	return pattern.String()
}
