package migrate

import (
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/tasks/fileset"
)

const (
	turboDefault = "$TURBO_DEFAULT$"
	turboRoot    = "$TURBO_ROOT$/"
	turboExtends = "$TURBO_EXTENDS$"
	wildcards    = "*?[]{}()"
	// toolFolders hold no sources, and a leading ** would spend most of its time in them.
	toolFolders = "**/{node_modules,.git,.turbo}"
)

// rooted returns the pattern for a path from the root.
func rooted(path string) string { return rootKey + fileset.Escape(path) }

func isPositive(pattern string) bool { return !strings.HasPrefix(pattern, "!") }

// addGlobs adds Turborepo's globs to d, and returns the first that has no equal here.
func (m *migration) addGlobs(d *declarations, globs []string, skipTools bool) (refused string, ok bool) {
	var exclusions []string
	for _, glob := range globs {
		if folder, ok := strings.CutSuffix(glob, turboDefault); ok && isPositive(glob) {
			folder, fromRoot := strings.CutPrefix(folder, turboRoot)
			folder = path.Clean(folder)
			if fromRoot {
				folder = rootKey + folder
			}
			d.git = append(d.git, folder)
			continue
		}
		pattern, excluded := strings.CutPrefix(glob, "!")
		pattern, fromRoot := strings.CutPrefix(pattern, turboRoot)
		base := ""
		if fromRoot {
			base = rootKey
		}
		if pattern == "" || path.IsAbs(pattern) || strings.Contains(pattern, "$TURBO_") {
			return glob, false
		}
		pattern = separateGlobstars(path.Clean(pattern))
		if skipTools && !excluded && strings.HasPrefix(pattern, "**") {
			exclusions = append(exclusions, "!"+base+toolFolders)
		}
		folder, whole := strings.CutSuffix("/"+strings.TrimSuffix(pattern, "/*"), "/**")
		switch {
		case excluded && strings.HasPrefix(base+pattern, "("):
			exclusions = append(exclusions, "!./"+pattern)
		case excluded:
			exclusions = append(exclusions, "!"+base+pattern)
		case whole:
			pattern = withDotfiles(path.Clean("." + folder))
			d.dirs = append(d.dirs, base+pattern)
		case !strings.ContainsAny(pattern, wildcards):
			// files() would fail the task where turbo ignores a missing file.
			d.dirs = append(d.dirs, base+pattern)
			m.comments = append(m.comments, "dirs() also takes a file, which then need not exist.")
		default:
			pattern = withDotfiles(pattern)
			d.files = append(d.files, base+pattern)
		}
		if _, err := fileset.Compile("/project", []string{pattern}, fileset.Options{}); err != nil {
			return glob, false
		}
	}
	// An exclusion applies to the whole list, wherever it stands.
	for _, list := range []*[]string{&d.files, &d.dirs, &d.git} {
		if len(*list) > 0 {
			*list = append(*list, exclusions...)
			break
		}
	}
	return "", true
}

// separateGlobstars gives a ** that is only a part of a name the meaning that it has for Turborepo, which is any depth:
// src/**.ts becomes src/**/*.ts, and a** becomes a*/**.
func separateGlobstars(pattern string) string {
	names := strings.Split(pattern, "/")
	for i, name := range names {
		if rest, ok := strings.CutPrefix(name, "**"); ok && rest != "" {
			names[i] = "**/*" + rest
		} else if start, ok := strings.CutSuffix(name, "**"); ok && start != "" {
			names[i] = start + "*/**"
		}
	}
	return strings.Join(names, "/")
}

// withDotfiles makes wildcards match a hidden name too, as Turborepo's do.
func withDotfiles(pattern string) string {
	var spelled strings.Builder
	for i := 0; i < len(pattern); i++ {
		rest := pattern[i:]
		switch starts := i == 0 || strings.ContainsRune("/{,", rune(pattern[i-1])); {
		case !starts || rest[0] != '*' || strings.HasPrefix(rest, "**/.") || strings.HasPrefix(rest, "**/**"):
		case strings.HasPrefix(rest, "**/*"):
			spelled.WriteString("**/{,.,.*/**/}")
			i += len("**/")
		case strings.HasPrefix(rest, "**/"):
			spelled.WriteString("**/{,.*/**/}")
			i += len("**/")
		default:
			spelled.WriteString("{,.}")
		}
		spelled.WriteByte(pattern[i])
	}
	return spelled.String()
}

// placeIn returns a function that says what a glob of the workspace at dir selects or excludes, from the root.
func placeIn(dir string) func(string) string {
	return func(glob string) string {
		pattern, fromRoot := strings.CutPrefix(strings.TrimPrefix(glob, "!"), turboRoot)
		// A name without an extension may be a folder.
		if last := path.Base(pattern); !strings.ContainsAny(last[1:], ".*") {
			pattern += "**"
		}
		pattern = strings.Replace(pattern, turboDefault, "", 1)
		if fromRoot {
			return path.Join(".", pattern)
		}
		return path.Join(dir, pattern)
	}
}

// mayOverlap is false only if the plain starts or the plain ends of two patterns differ.
func mayOverlap(a, b string) bool {
	start := func(pattern string) string { return pattern[:strings.IndexAny(pattern+"*", wildcards)] }
	end := func(pattern string) string {
		return strings.TrimPrefix(pattern[strings.LastIndexAny(pattern, wildcards)+1:], "/")
	}
	return (strings.HasPrefix(start(a), start(b)) || strings.HasPrefix(start(b), start(a))) &&
		(strings.HasSuffix(end(a), end(b)) || strings.HasSuffix(end(b), end(a)))
}

// safeExclusions returns list without the exclusions that could cancel a pattern in others. Turborepo applies an
// exclusion only to its own list, but here all lists are merged. place rewrites a pattern of list so that it can be
// compared with others.
func (m *migration) safeExclusions(list, others []string, place func(string) string) []string {
	return slices.DeleteFunc(slices.Clone(list), func(pattern string) bool {
		cancels := !isPositive(pattern) &&
			slices.ContainsFunc(others, func(other string) bool { return mayOverlap(place(pattern), other) })
		if cancels {
			m.note("These exclusions are left out, since here they could hide what another list includes: %s.", pattern)
		}
		return cancels
	})
}

// included returns the patterns of a list that are not exclusions, each through place.
func included(list []string, place func(string) string) (patterns []string) {
	for _, pattern := range list {
		if isPositive(pattern) {
			patterns = append(patterns, place(pattern))
		}
	}
	return patterns
}

func variable(pattern string) string { return strings.TrimPrefix(pattern, "!") }
