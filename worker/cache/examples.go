package cache

import (
	"path/filepath"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// maxSpellings bounds the names that are tried for one pattern.
const maxSpellings = 64

// example is a file that a set selects, or would if it were there.
type example struct{ path, shown string }

// expected returns files that a set would select.
func expected(set *fileset.Set, dir string, declarations []protocol.Declaration) []example {
	return append(examplesOf(set), wildcardExamples(set, dir, declarations)...)
}

// examplesOf returns the paths that a set names outright, and a file in each folder that it takes whole.
func examplesOf(set *fileset.Set) (examples []example) {
	for _, base := range set.Bases() {
		for _, path := range []string{base, filepath.Join(base, "any")} {
			if set.Match(path) {
				examples = append(examples, example{path, base})
			}
		}
	}
	return examples
}

// wildcardExamples returns files for the wildcards of a set's declarations. Each is checked
// against the set, so a poor guess loses a warning and never makes a false one.
func wildcardExamples(set *fileset.Set, dir string, declarations []protocol.Declaration) (examples []example) {
	absolute := func(path string) string { return filepath.Clean(subpath.Resolve(dir, path)) }
	for _, declaration := range declarations {
		for _, pattern := range declaration.Patterns {
			for _, name := range spellings(pattern) {
				for _, path := range []string{absolute(name), absolute(name + "/any")} {
					if set.Match(path) {
						examples = append(examples, example{path, absolute(pattern)})
						break
					}
				}
			}
		}
	}
	return examples
}

// spellings returns names that a pattern is likely to match, one for each of its alternatives.
func spellings(pattern string) []string {
	names := []string{""}
	for rest := pattern; rest != ""; {
		var choices, longer []string
		choices, rest = firstChoices(rest)
		for _, name := range names {
			for _, choice := range choices[:min(len(choices), maxSpellings-len(longer))] {
				longer = append(longer, name+choice)
			}
		}
		names = longer
	}
	return names
}

// firstChoices returns what may stand for the first element of a pattern, and the rest of that.
func firstChoices(pattern string) (choices []string, rest string) {
	if rest, ok := strings.CutPrefix(pattern, "**/"); ok {
		return []string{""}, rest
	}
	for _, group := range [][3]string{
		{"{", ",", "}"}, {"(", "|", ")"}, {"@(", "|", ")"}, {"?(", "|", ")"}, {"*(", "|", ")"}, {"+(", "|", ")"},
	} {
		if inside, ok := strings.CutPrefix(pattern, group[0]); ok {
			// Without a separator, plain braces and parentheses are text.
			body, rest, closed := strings.Cut(inside, group[2])
			if closed && (len(group[0]) > 1 || strings.Contains(body, group[1])) {
				for option := range strings.SplitSeq(body, group[1]) {
					choices = append(choices, spellings(option)...)
				}
				return choices, rest
			}
		}
	}
	switch first, rest := pattern[:1], pattern[1:]; {
	case first == "*":
		return []string{"any"}, strings.TrimLeft(rest, "*")
	case first == "?":
		return []string{"a"}, rest
	case first == `\` && rest != "":
		return []string{rest[:1]}, rest[1:]
	}
	// A class matches its own spelling too.
	plain := 1 + strings.IndexAny(pattern[1:]+"*", `*?\{(@+`)
	return []string{pattern[:plain]}, pattern[plain:]
}
