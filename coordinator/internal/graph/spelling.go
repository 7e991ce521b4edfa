package graph

import (
	"fmt"
	"hash/crc32"
	"strings"
)

// TaskName returns the name of a package script's task: test:unit gives test-unit, and gen/types gives gen-types.
// Dropping a sign from either end would turn _build into build, so such a name gets a prefix or a suffix.
func TaskName(script string) string {
	if name := withDashes(script); ValidName(name) {
		return name
	}
	isSign := func(r rune) bool { return !ValidName("a" + string(r)) }
	name := strings.Join(strings.FieldsFunc(script, isSign), "-")
	if script == "" || !ValidName(script[:1]) {
		name = strings.TrimSuffix("script-"+name, "-")
	}
	losesLetters := strings.ContainsFunc(script, func(r rune) bool { return r > '~' })
	if script == "" || isSign(rune(script[len(script)-1])) || losesLetters {
		return DistinctName(name, script)
	}
	return name
}

// DistinctName adds a short hash of a script's name to a task's name that another script may have too.
func DistinctName(name, script string) string {
	return fmt.Sprintf("%s-%04x", name, crc32.ChecksumIEEE([]byte(script))&0xffff)
}

func withDashes(script string) string {
	return strings.ReplaceAll(strings.ReplaceAll(script, ":", "-"), "_", "-")
}

// taskName returns the name of the task that a word stands for, if the word is a script's name.
func (r *Registry) taskName(word string) string {
	if name, declared := r.packages.TaskNames[word]; declared {
		return name
	}
	return withDashes(word)
}

// splitInput cuts a name from the command line into a workspace and a task. Before the last colon stands a
// workspace's id or label. Failing that, a package's name may stand before a # or a colon, and a script's
// name after it.
func (r *Registry) splitInput(input string) (qualifier, name string, qualified bool) {
	qualifier, name, qualified = split(input)
	known := qualified && r.named[qualifier] != nil
	if task := r.taskName(input); r.scripts[task] && !known {
		return "", task, false
	}
	for i := len(input) - 1; i > 0; i-- {
		if input[i] != ':' && input[i] != '#' {
			continue
		}
		owner, task := input[:i], input[i+1:]
		if r.scripts[r.taskName(task)] {
			task = r.taskName(task)
		} else if strings.ContainsAny(task, ":#") {
			continue
		}
		if r.named[owner] != nil {
			return owner, task, true
		}
		// A script such as docs:build need not do what the package docs does.
		if id := r.packages.Find(owner); id != "" && !r.packages.HasScript(input) {
			return id, task, true
		}
	}
	if owner, task, ok := strings.Cut(input, "#"); ok && owner != "" {
		return owner, r.taskName(task), true
	}
	return qualifier, name, qualified
}

// undeclared is the error for the name of a script that no task stands for.
func undeclared(script string) error {
	return notFound("Task %s not found. A package.json has a script of that name, which the root config does not "+
		"declare. Add it to packageScripts(), or to scripts in a YAML config.", script)
}
