package runscript

import (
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
	isPartOfWord := func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) || r == '_' }
	for _, name := range strings.FieldsFunc(line, func(r rune) bool { return !isPartOfWord(r) }) {
		ofManager := strings.HasPrefix(name, "npm_") || name == "PNPM_SCRIPT_SRC_DIR" || name == "BERRY_BIN_FOLDER"
		if ofManager && !isSet(name) && !strings.Contains(line, name+"=") {
			return "the variable " + name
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
