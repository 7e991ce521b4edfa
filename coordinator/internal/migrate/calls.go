package migrate

import (
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/wildcard"
)

// withPrePost returns the lines that run for a script.
func (m *migration) withPrePost(w *workspace, script string) string {
	if m.skipsPrePost {
		return w.all[script]
	}
	return strings.Join([]string{w.all["pre"+script], w.all[script], w.all["post"+script]}, "\n")
}

// withCalled returns the lines that run for a script, and those of the package's other scripts that these start.
func (m *migration) withCalled(w *workspace, script string) string {
	var lines []string
	reached := []string{script}
	for i := 0; i < len(reached); i++ {
		lines = append(lines, m.withPrePost(w, reached[i]))
		for _, pattern := range calledScripts(lines[i]) {
			for _, other := range slices.Sorted(maps.Keys(w.all)) {
				if wildcard.Match(pattern, other) {
					reached = appendNew(reached, other)
				}
			}
		}
	}
	return strings.Join(lines, "\n")
}

// calledScripts returns the words of a line that may name scripts, as in "npm run a", "run-s a b:*" and
// "concurrently npm:a".
func calledScripts(line string) (patterns []string) {
	words := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune(" \t\r\n\"'();&|", r) })
	listing := false
	for i, word := range words {
		manager, script, prefixed := strings.Cut(word, ":")
		switch {
		case prefixed && isOneOf(manager, "npm pnpm yarn bun"):
			patterns = append(patterns, script)
		case listing || i > 0 && isOneOf(words[i-1], "npm pnpm yarn bun run run-script --run -s --silent"):
			patterns = append(patterns, word)
		}
		listing = listing || isOneOf(word, "run-s run-p npm-run-all npm-run-all2")
	}
	return patterns
}
