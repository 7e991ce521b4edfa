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
	return hasPart(script, "watch") || slices.ContainsFunc(commands(line), isWatcher)
}

func isWatcher(command []string) bool {
	return program(command) == "nodemon" || len(command) > 1 && command[1] == "watch" ||
		slices.Contains(command, "--watch") || slices.Contains(command, "--watchAll") ||
		slices.Contains(command, "-w") && isOneOf(program(command), "tsc rollup babel webpack swc sass")
}

// isServer reports whether a command starts a well-known server, also behind a wrapper such as dotenv.
func isServer(command []string) bool {
	const frameworks = "next nuxt nuxi astro vite vitepress remix react-router gatsby docusaurus storybook expo ng " +
		"nest react-scripts vue-cli-service webpack rspack rsbuild parcel wrangler netlify vercel"
	for i := range command[1:] {
		if isOneOf(program(command[i:]), frameworks) && isOneOf(command[i+1], "dev develop start serve preview") {
			return true
		}
	}
	bare := len(command) == 1 || strings.HasPrefix(command[1], "-") && !slices.Contains(command, "build")
	return program(command) == "vite" && bare ||
		isOneOf(program(command), "serve http-server live-server webpack-dev-server start-storybook")
}

// neverEnds reports whether a line's last command keeps running. An earlier one may be in the background.
func neverEnds(line string) bool {
	all := commands(line)
	if len(all) == 0 {
		return false
	}
	last := all[len(all)-1]
	return isWatcher(last) && !slices.Contains(last, "false") || isServer(last)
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
	return !takesKeys(script, line) && (starts || watches(script, line) || neverEnds(line))
}

// addPurpose makes a service of a script that keeps running, and takes the cache from all that do.
func (t *task) addPurpose(script, line string) {
	if serves(script, line) || takesKeys(script, line) {
		t.cached, t.service, t.interactive = false, serves(script, line), t.interactive || takesKeys(script, line)
	}
}

// deploys reports whether a script sends something to the world outside, which no cache entry can repeat.
func deploys(script, line string) bool {
	return hasPart(script, "deploy publish upload") || kindOf(script) == "release" ||
		slices.ContainsFunc(commands(line), func(command []string) bool {
			name := program(command)
			if isOneOf(name, "rm rimraf mkdir cp mv cd echo") {
				return false
			}
			return isOneOf(name, "gh-pages semantic-release release-it np surge scp chromatic") ||
				isOneOf(name, "aws gsutil gcloud az kubectl helm pulumi ssh") ||
				name == "terraform" && slices.Contains(command, "apply") ||
				name == "rsync" && strings.Contains(strings.Join(command, " "), ":") ||
				name == "vercel" && !slices.Contains(command, "build") ||
				slices.ContainsFunc(command, func(word string) bool { return isOneOf(word, "deploy publish push --push upload") })
		})
}

// buildsOrChecks reports whether a script is one that only turns files into files, or into a verdict.
func buildsOrChecks(script string) bool {
	return isOneOf(kindOf(script), "build compile bundle test lint typecheck types tsc check") || hasPart(script, "check")
}

// mayBeObserved is false for a script that is run for what it changes, or whose result depends on more than files.
func mayBeObserved(script, line string) bool {
	const effects = "clean fix write update reset seed migrate db docker sync install setup version " +
		"bench e2e integration ui"
	return !hasPart(script, effects) && !deploys(script, line) && !serves(script, line) && !takesKeys(script, line) &&
		!slices.ContainsFunc(commands(line), func(command []string) bool {
			return hasFlag(command, "--fix", "--write", "--update", "--ui") || slices.Contains(command, "-u") ||
				isServer(command)
		})
}
