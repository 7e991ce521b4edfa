package builtin

import (
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// fromRoot rewrites the patterns that start at the project's root, with "//", so that they start at dir as the others
// do. The coordinator gives a task that has such a pattern the root's path, in the option "//".
func (c *call) fromRoot(dir string, patterns []string) []string {
	if root := c.options.text("//"); root != "" {
		c.root = c.absolute(root)
	}
	patterns = slices.Clone(patterns)
	for i, pattern := range slices.Backward(patterns) {
		sign, body, rooted := strings.Cut(pattern, "//")
		if strings.Contains(pattern, "{//") || strings.Contains(pattern, ",//") {
			c.options.fail(failf("The pattern '%s' has // within braces. Write it as a list of patterns.", pattern))
		}
		if !rooted || sign != "" && sign != "!" {
			continue
		}
		if c.root == "" {
			c.options.fail(failf("The pattern '%s' starts with //, which only a task's plain options may use.", pattern))
			break
		}
		var within []string
		if subpath.Within(c.root, dir) {
			var err error
			within, err = fileset.Within(relative(c.root, dir), body)
			c.options.fail(err)
		}
		if within == nil {
			// This matches no name. An empty list of includes would select all files.
			within = []string{"./!(*)"}
		}
		for j := range within {
			within[j] = sign + within[j]
		}
		patterns = slices.Replace(patterns, i, i+1, within...)
	}
	return patterns
}
