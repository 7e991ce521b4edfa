// Package interpreter says which program runs the `run` text of a YAML task.
package interpreter

import (
	"path"
	"slices"
	"strings"
)

// Of returns the program with its first arguments: those of the text's #! line, or else the task's shell, or else
// /bin/sh. isShell says that it takes the flags and the syntax of a POSIX shell.
func Of(text string, shell []string) (words []string, isShell bool) {
	if first, _, _ := strings.Cut(text, "\n"); strings.HasPrefix(first, "#!") {
		words = strings.Fields(first[len("#!"):])
	}
	switch {
	case len(words) > 0:
	case len(shell) > 0:
		words = shell
	default:
		words = []string{"/bin/sh"}
	}
	// The shell need not be the first word, as in "/usr/bin/env bash" or "uv run bash".
	return words, slices.ContainsFunc(words, func(word string) bool {
		return slices.Contains([]string{"sh", "bash", "dash", "ash", "zsh", "ksh", "mksh"}, path.Base(word))
	})
}
