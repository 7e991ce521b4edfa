package runscript

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// NeedsManager says why only the manager itself can run a line, or returns "" if a shell runs it the same way.
// isSet reports whether the shell would have a variable.
func (s *Settings) NeedsManager(line string, isSet func(name string) bool) string {
	if s.special != "" {
		return s.special
	}
	variables := regexp.MustCompile(`(?:\$\{?|env\.)(npm_\w+|PNPM_SCRIPT_SRC_DIR|BERRY_BIN_FOLDER)`)
	for _, match := range variables.FindAllStringSubmatch(line, -1) {
		if !isSet(match[1]) {
			return "the variable " + match[1]
		}
	}
	words := strings.FieldsFunc(strings.NewReplacer("&", " ; ", "|", " ; ", ";", " ; ", `"`, " ; ", "'", " ; ").
		Replace(line), unicode.IsSpace)
	switch {
	case s.IsBerry() && (strings.ContainsAny(line, "*?[]{}()$`\\<>~!#\n") || callsRun(words)):
		return "Yarn's own shell"
	case s.IsBerry() && slices.Contains(words, "node-gyp"):
		return "Yarn's node-gyp"
	case s.Manager == "bun" && slices.ContainsFunc(words, isOtherManager):
		return "Bun, which stands in for other package managers"
	}
	return ""
}

func isOtherManager(word string) bool {
	return word == "npm" || word == "npx" || word == "yarn" || word == "pnpm"
}

// callsRun reports whether a line may start the program "run", which Yarn puts on PATH.
func callsRun(words []string) bool {
	for i, word := range words {
		isVerb := i > 0 && (isOtherManager(words[i-1]) || words[i-1] == "vitest" || words[i-1] == "cypress")
		if word == "run" && !isVerb {
			return true
		}
	}
	return false
}
