package fileset

import (
	"path"
	"slices"
	"strings"
)

// Within returns the patterns that select from inside a folder what pattern selects there from above it. The folder
// is relative to the pattern's base. There are none if the pattern cannot reach into it.
func Within(folder, pattern string) ([]string, error) {
	alternatives, err := expandBraces(pattern)
	if err != nil {
		return nil, invalid(pattern, err)
	}
	for name := range strings.SplitSeq(folder, "/") {
		if name == "." || name == "" {
			continue
		}
		var rests []string
		for _, alternative := range alternatives {
			more, err := after(name, alternative)
			if err != nil {
				return nil, err
			}
			rests = append(rests, more...)
		}
		alternatives = slices.Compact(slices.Sorted(slices.Values(rests)))
	}
	var patterns []string
	for _, alternative := range alternatives {
		if path.Clean(alternative) == "." {
			// The pattern names the folder or one above it, and so covers dotfiles too.
			patterns = append(patterns, "**", "**/.*", "**/.*/**")
		} else {
			patterns = append(patterns, "./"+alternative)
		}
	}
	return patterns, nil
}

// after returns what remains of a pattern without braces once a folder's name has matched its start.
func after(name, pattern string) ([]string, error) {
	first, rest, _ := strings.Cut(pattern, "/")
	switch {
	case pattern == "":
		return []string{""}, nil
	case first == "" || first == ".":
		return after(name, rest)
	case first == "**" && rest == "":
		return []string{pattern}, nil
	case first == "**":
		rests, err := after(name, rest)
		return append(rests, pattern), err
	}
	set, err := Compile(nowhere, []string{"./" + first}, Options{Dot: true})
	if err != nil || !set.MatchFolder(nowhere+"/"+name) {
		return nil, err
	}
	return []string{rest}, nil
}
