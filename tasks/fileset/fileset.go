// Package fileset is the one glob syntax: it matches names and paths, and finds the files that patterns and
// declarations select. docs/reference/globs.md has the syntax and the limits. Its names are exported only for this
// module.
//
// Invariants: a pattern that cannot be handled, or a folder that cannot be read,
// is an error and never an empty match. The base folder is plain text, whatever
// it is called. Matching takes polynomial time, and every walk ends. It opens only git's files
// and the folders that can hold a match. A Set and a Matcher are safe for concurrent use.
package fileset

import (
	"cmp"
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
	// git holds the folders of git declarations, or is nil.
	git *Set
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

// Declared compiles the file, dir and git declarations of a list, and ignores the
// rest. An exclusion applies to the whole list. A path without wildcards stands
// for a file or for all that is in a folder, in every type of declaration.
func Declared(dir string, declarations []protocol.Declaration) (*Set, error) {
	set := &Set{dir: filepath.Clean(dir)}
	if slices.ContainsFunc(declarations, func(d protocol.Declaration) bool { return d.Type == protocol.DeclareGit }) {
		set.git = &Set{dir: set.dir}
	}
	for _, declaration := range declarations {
		for _, pattern := range declaration.Patterns {
			if err := set.declare(declaration.Type, pattern); err != nil {
				return nil, err
			}
		}
	}
	return set, nil
}

func (s *Set) declare(kind protocol.DeclarationType, pattern string) error {
	how := rules{declared: protocol.DeclareDirs, Options: Options{Subtrees: true}}
	switch kind {
	case protocol.DeclareFiles:
		how = rules{declared: kind}
	case protocol.DeclareDirs, protocol.DeclareGit:
	default:
		return nil
	}
	_, negated := cutNegation(pattern)
	switch {
	case negated && s.git != nil:
		return cmp.Or(s.add(pattern, how), s.git.add(pattern, how))
	case kind == protocol.DeclareGit:
		never := how
		never.exclude = true
		return cmp.Or(s.git.add(pattern, how), s.git.add(pattern+"/**/{.git,node_modules}", never))
	}
	return s.add(pattern, how)
}

// Match reports whether the set selects a file at the clean, absolute path. Like
// the other tests of a path, it does not look at the disk, so it takes a git
// declaration to select what git ignores too.
func (s *Set) Match(path string) bool {
	return s.follow(path).selects(false) || s.git != nil && s.git.Match(path)
}

// MatchFolder is Match for a folder.
func (s *Set) MatchFolder(path string) bool {
	return s.follow(path).selects(true) || s.git != nil && s.git.MatchFolder(path)
}

// Reaches reports whether the set can select anything below the folder at path.
func (s *Set) Reaches(path string) bool {
	return s.open(s.follow(path).next) || s.git != nil && s.git.Reaches(path)
}

// Excludes reports whether an exclusion matches the file or folder at path.
func (s *Set) Excludes(path string, folder bool) bool { return s.follow(path).excluded.covers(folder) }

// Bases returns the absolute paths at or below which all matches lie: each
// pattern up to its first wildcard. They are sorted, and need not exist or be folders.
func (s *Set) Bases() []string {
	bases := slices.Clone(s.bases)
	if s.git != nil {
		bases = append(bases, s.git.bases...)
	}
	slices.Sort(bases)
	return slices.Compact(bases)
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
