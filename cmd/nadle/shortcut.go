package main

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
)

// shortcutVariable carries the user's flags, as a JSON list, to each nadle that a shortcut's line starts.
const shortcutVariable = "NADLE_SHORTCUT"

// shortcutEnv returns that variable for this command line.
func (c *commandLine) shortcutEnv() string {
	words := slices.DeleteFunc(append([]string{}, c.rewritten...), func(word string) bool { return !c.isPassedOn(word) })
	text, _ := json.Marshal(words) // any strings can be encoded
	return shortcutVariable + "=" + string(text)
}

// isPassedOn reports whether a flag, spelled --name=value, says what to run or how, and not what to do with the run.
func (c *commandLine) isPassedOn(word string) bool {
	name, _, _ := strings.Cut(word, "=")
	flag := c.named(name)
	return flag != nil && (flag.Tag.Has("option") || flag.Name == "config" || flag.Name == "why" ||
		groupOf(flag) == "Running" && flag.Name != "watch" && flag.Name != "ui")
}

// inherit adds the flags of the user who ran a shortcut, which replace those of the same name in its line.
func (c *commandLine) inherit() {
	var words []string
	if c.inShortcut = json.Unmarshal([]byte(os.Getenv(shortcutVariable)), &words) == nil; !c.inShortcut {
		return
	}
	_ = os.Unsetenv(shortcutVariable) // the tasks of this run are in no shortcut
	words = slices.DeleteFunc(words, func(word string) bool { return !c.isPassedOn(word) })
	for _, word := range words {
		name, _, _ := strings.Cut(word, "=")
		c.given[name[len("--"):]] = true
		c.rewritten = slices.DeleteFunc(c.rewritten, func(own string) bool { return strings.HasPrefix(own, name+"=") })
	}
	c.rewritten = append(c.rewritten, words...)
}
