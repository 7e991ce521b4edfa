package migrate

import (
	"slices"
	"strings"
)

// This file tells from a script's name and line what it is for.

func nameParts(script string) []string {
	return strings.FieldsFunc(strings.ToLower(script), func(r rune) bool { return strings.ContainsRune(":-_./", r) })
}

// hasPart reports whether one of words is a part of a script's name.
func hasPart(script, words string) bool {
	return slices.ContainsFunc(nameParts(script), func(part string) bool { return isOneOf(part, words) })
}

// kindOf returns the first part of a script's name, as test is of test:unit.
func kindOf(script string) string {
	if strings.HasPrefix(script, "check-types") || strings.HasPrefix(script, "type-check") {
		return "typecheck"
	}
	return append(nameParts(script), "")[0]
}

// watches reports whether a script runs again on each change.
func watches(script, line string) bool {
	return hasPart(script, "watch") || slices.ContainsFunc(commands(line), func(command []string) bool {
		return program(command) == "nodemon" || len(command) > 1 && command[1] == "watch" ||
			slices.Contains(command, "--watch") || slices.Contains(command, "--watchAll") ||
			slices.Contains(command, "-w") && isOneOf(program(command), "tsc rollup babel webpack swc sass")
	})
}

// takesKeys reports whether a script is a test runner that watches, which it does only at a terminal.
func takesKeys(script, line string) bool {
	return watches(script, line) && slices.ContainsFunc(commands(line), func(command []string) bool {
		return isOneOf(program(command), "vitest jest")
	})
}

// serves reports whether a script is one that keeps running. build:dev and dev:setup are not.
func serves(script, line string) bool {
	starts := isOneOf(kindOf(script), "dev develop start serve preview storybook") &&
		!hasPart(script, "build setup prepare init clean reset stop down migrate seed test generate")
	return !takesKeys(script, line) && (starts || watches(script, line))
}

// addPurpose makes a service of a script that keeps running, and takes the cache from all that do.
func (t *task) addPurpose(script, line string) {
	if serves(script, line) || takesKeys(script, line) {
		t.cached, t.service, t.interactive = false, serves(script, line), t.interactive || takesKeys(script, line)
	}
}
