// Package wildcard matches names, such as those of variables and packages, against patterns in which * is any text
// and every other character stands for itself. Patterns of paths are the job of tasks/fileset.
package wildcard

import (
	"strings"
	"sync"

	"github.com/gobwas/glob"
)

// Compile fails only for a pattern that is not valid UTF-8.
func Compile(pattern string) (*glob.Pattern, error) {
	pieces := strings.Split(pattern, "*")
	for i, piece := range pieces {
		pieces[i] = glob.QuoteMeta(piece)
	}
	return glob.Compile(strings.Join(pieces, "*"))
}

// compiled holds the result of Compile for each pattern that Match has seen.
var compiled sync.Map

// Match reports whether pattern matches all of name. A pattern that does not compile matches only itself.
func Match(pattern, name string) bool {
	if pattern == name || !strings.Contains(pattern, "*") {
		return pattern == name
	}
	known, ok := compiled.Load(pattern)
	if !ok {
		known, _ = Compile(pattern)
		compiled.Store(pattern, known)
	}
	matcher := known.(*glob.Pattern)
	return matcher != nil && matcher.Match(name)
}

// Selects reports whether a pattern matches name, and none that starts with ! does.
func Selects(patterns []string, name string) (named bool) {
	for _, pattern := range patterns {
		pattern, negated := strings.CutPrefix(pattern, "!")
		if Match(pattern, name) {
			if negated {
				return false
			}
			named = true
		}
	}
	return named
}
