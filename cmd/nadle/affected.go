package main

import (
	"slices"

	"github.com/nadle-go/nadle/coordinator"
)

// affectedWord returns nil unless the word after --affected may be the first task of the named command.
func (c *commandLine) affectedWord(command string) *coordinator.AffectedWord {
	takesTasks := slices.Contains([]string{"execute", "watch", "verify", "dry-run", "graph", "explain"}, command)
	if c.refOrTask == "" || !takesTasks {
		return nil
	}
	return &coordinator.AffectedWord{Word: c.refOrTask, AsTask: func() (affected, shortcutEnv string) {
		// The user who ran a shortcut may have replaced the flag of its line.
		if i := slices.Index(c.rewritten, "--affected="+c.refOrTask); i >= 0 {
			c.Affected, c.rewritten[i] = coordinator.DefaultBase, "--affected="+coordinator.DefaultBase
		}
		return c.Affected, c.shortcutEnv()
	}}
}
