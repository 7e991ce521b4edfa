package main

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
)

// shortcutVariable carries an outerRun, as JSON, to each nadle that a shortcut's line starts.
const shortcutVariable = "NADLE_SHORTCUT"

// outerRun describes the run in which the user named a shortcut.
type outerRun struct {
	Flags []string
	// Variables names those of scriptVariables that it had itself.
	Variables []string
}

// scriptVariables returns the names of the variables that are set, of those that a package manager gives to a script.
func scriptVariables() (names []string) {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, "npm_") ||
			slices.Contains([]string{"NODE", "INIT_CWD", "PROJECT_CWD", "PNPM_SCRIPT_SRC_DIR"}, name) {
			names = append(names, name)
		}
	}
	return names
}

// shortcutEnv returns that variable for this command line.
func (c *commandLine) shortcutEnv() string {
	words := slices.DeleteFunc(append([]string{}, c.rewritten...), func(word string) bool { return !c.isForwarded(word) })
	text, _ := json.Marshal(outerRun{words, scriptVariables()}) // any strings can be encoded
	return shortcutVariable + "=" + string(text)
}

// isForwarded reports whether a flag, spelled --name=value, says what to run or how, and not what to do with the run.
func (c *commandLine) isForwarded(word string) bool {
	name, _, _ := strings.Cut(word, "=")
	flag := c.named(name)
	return flag != nil && (flag.Tag.Has("option") || flag.Name == "config" || flag.Name == "why" ||
		groupOf(flag) == "Running" && flag.Name != "watch" && flag.Name != "ui")
}

// inherit adds the flags of the user who ran a shortcut, which replace those of the same name in its line.
func (c *commandLine) inherit() {
	var outer outerRun
	if c.inShortcut = json.Unmarshal([]byte(os.Getenv(shortcutVariable)), &outer) == nil; !c.inShortcut {
		return
	}
	_ = os.Unsetenv(shortcutVariable) // the tasks of this run are in no shortcut
	// An observed task counts every variable, and should be a hit with or without the shortcut around it.
	for _, name := range scriptVariables() {
		if !slices.Contains(outer.Variables, name) {
			_ = os.Unsetenv(name) // the name is valid
		}
	}
	words := slices.DeleteFunc(outer.Flags, func(word string) bool { return !c.isForwarded(word) })
	for _, word := range words {
		name, _, _ := strings.Cut(word, "=")
		c.given[name[len("--"):]] = true
		c.rewritten = slices.DeleteFunc(c.rewritten, func(own string) bool { return strings.HasPrefix(own, name+"=") })
	}
	c.rewritten = append(c.rewritten, words...)
}
