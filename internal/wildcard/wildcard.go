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

// MatchPrefix is Match for a pattern in which only a final * is a wildcard, as in the sandbox's list of variables.
func MatchPrefix(pattern, name string) bool {
	prefix, wild := strings.CutSuffix(pattern, "*")
	return name == pattern || wild && strings.HasPrefix(name, prefix)
}
