package main

import (
	"slices"
	"strings"
)

// repeatedFlags decide what a task does or whether it fails, as do the groups Sandbox and Limits. The other flags pick
// tasks, or say how a run is shown and where its results are shared.
var repeatedFlags = []string{"config", "cache-dir", "no-cache", "timeout", "exclude", "only"}

// repeated returns the given flags that a command needs to repeat one task's failure. Without those of the sandbox it
// would run untrusted code unconfined.
func (c *commandLine) repeated() (words []string) {
	for _, word := range c.rewritten {
		name, _, _ := strings.Cut(word, "=")
		flag := c.named(name)
		// --filter changes what the names after --exclude stand for.
		if group := groupOf(flag); group == "Sandbox" || group == "Limits" || slices.Contains(repeatedFlags, flag.Name) ||
			flag.Name == "filter" && c.given["exclude"] {
			if flag.IsBool() {
				word = strings.TrimSuffix(word, "=true")
			}
			words = append(words, word)
		}
	}
	return words
}
