package project

import (
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/tasks/fileset"
)

const skipInstalled = "!**/node_modules"

// applyExclusions splits the listed patterns into those of the search for folders, and those of the manifests to drop
// afterwards. Each manager has its own idea of an exclusion:
//   - Yarn 1 ignores it, and later versions also leave out what lies below the folder.
//   - The others drop only the folders that it matches. npm and Bun forget it if a later pattern names such a folder.
func (p *Project) applyExclusions(listed []string) (search, drop []string) {
	search = []string{skipInstalled}
	if p.Manager == "pnpm" {
		search = append(search, "!**/bower_components")
	}
	listed = p.withSlashes(listed)
	for i, pattern := range listed {
		excluded, negated := strings.CutPrefix(pattern, "!")
		isNamedBy := func(later string) bool {
			matcher, err := fileset.Any(path.Clean(excluded))
			return err == nil && !strings.HasPrefix(later, "!") && matcher.Match(path.Clean(later))
		}
		switch {
		case !negated:
			search = append(search, pattern)
		case p.classic():
		case p.Manager == "yarn":
			search = append(search, pattern)
		case p.Manager != "pnpm" && slices.ContainsFunc(listed[i+1:], isNamedBy):
		case strings.HasSuffix(excluded, "/**"):
			search = append(search, pattern)
			fallthrough
		default:
			drop = append(drop, excluded+"/"+manifestName)
		}
	}
	return search, drop
}

// withSlashes respells the patterns of npm and Bun, which take a backslash for a slash, as people on Windows write it.
// npm also takes a leading slash for the root.
func (p *Project) withSlashes(listed []string) []string {
	if p.Manager != "npm" && p.Manager != "bun" {
		return listed
	}
	listed = slices.Clone(listed)
	for i := range listed {
		listed[i] = strings.ReplaceAll(listed[i], `\`, "/")
		if p.Manager == "npm" {
			listed[i] = strings.TrimLeft(listed[i], "/")
		}
	}
	return listed
}

// nestedPatterns returns those that workspaces list themselves, which only Yarn 2 and later follow.
func (p *Project) nestedPatterns(workspaces []*Workspace) (patterns []string, err error) {
	for _, w := range workspaces {
		if field := w.Manifest.workspaces; p.Manager != "yarn" || field == nil || string(field) == "null" || p.classic() {
			continue
		}
		own, err := w.Manifest.workspacePatterns()
		if err != nil {
			return nil, err
		}
		for _, pattern := range own {
			rest, negated := strings.CutPrefix(pattern, "!")
			pattern = path.Join(fileset.Escape(w.Path), rest)
			if negated {
				pattern = "!" + pattern
			}
			patterns = append(patterns, pattern)
		}
	}
	return patterns, nil
}
