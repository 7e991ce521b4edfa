package migrate

import (
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/project"
)

// runnerCall is a command that starts tasks in the workspaces: one of turbo, Nx, Lerna, nadle or a package manager.
type runnerCall struct {
	// start is the index of the first word that nadle replaces.
	start int
	// understood says that the rest describes the command in full.
	understood, isNadle bool
	// skipsRoot says that the root's own script of the name does not run.
	skipsRoot                             bool
	tasks, filters, exclusions, arguments []word
	// flags are nadle's, spelled for a shell. dropped holds those that have no equal, and change no result.
	flags, dropped []string
	// values holds what the flags with the meaning "keep" were given.
	values map[string][]word
}

// flagTable maps lists of flags to what they mean: "filter", "exclude", "folder", "keep", "drop", "ignore", "all"
// (every workspace), or a flag of nadle. A flag that takes a value ends with "=".
type flagTable map[string]string

// readRunner returns nil for a command that calls no runner.
func (m *migration) readRunner(words []word) *runnerCall {
	for i, w := range words {
		name := program([]string{w.text})
		followed := i+1 < len(words) && isOneOf(words[i+1].text, "run run-many") &&
			!isOneOf(words[max(i-1, 0)].text, "--filter -F")
		if i > 0 && !isLauncher(words[i-1].text) && words[i-1].text != "dotenv" && !followed {
			continue
		}
		c := &runnerCall{start: i, understood: true, values: map[string][]word{}}
		rest, calls := words[i+1:], true
		switch name {
		case "nadle":
			c.isNadle = true
		case "turbo":
			c.readTurbo(rest)
		case "nx":
			c.readNx(rest, m)
		case "lerna":
			calls = c.readLerna(rest)
		case "npm", "pnpm", "yarn", "bun":
			calls = len(m.project.Workspaces) > 1 && c.readManager(name, rest, m)
		default:
			calls = false
		}
		if calls {
			for c.start > 0 && isOneOf(words[c.start-1].text, packageLaunchers) {
				c.start--
			}
			c.understood = c.understood && !slices.ContainsFunc(c.tasks, func(task word) bool { return !task.plain })
			return c
		}
	}
	return nil
}

// readFlags applies the flags among words, and returns the other words.
// If toFirst is set, it ends at the first of those.
func (c *runnerCall) readFlags(words []word, table flagTable, toFirst bool) (others []word) {
	for ; len(words) > 0; words = words[1:] {
		w := words[0]
		switch isFlag := strings.HasPrefix(w.text, "-"); {
		case !isFlag && toFirst:
			return words
		case !isFlag:
			others = append(others, w)
			continue
		case w.text == "--":
			c.arguments = words[1:]
			return others
		}
		flag, text, attached := strings.Cut(w.text, "=")
		value := word{text, text, false}
		if w.plain {
			value = plainWord(text)
		}
		meaning, takesValue := table.lookUp(flag)
		if takesValue && !attached && len(words) > 1 && !strings.HasPrefix(words[1].text, "-") {
			value, words = words[1], words[1:]
			if value.plain {
				value = plainWord(value.text)
			}
		}
		if whole, _ := table.lookUp(flag + "=" + value.text + "!"); whole != "" {
			meaning, value = whole, word{}
		} else if attached && !takesValue && meaning != "drop" {
			meaning = ""
		}
		c.apply(flag, meaning, value)
	}
	return others
}

// lookUp also finds a flag with one certain value, which a table spells as --flag=value!.
func (t flagTable) lookUp(flag string) (meaning string, takesValue bool) {
	for flags, meaning := range t {
		if isOneOf(flag, flags) || isOneOf(flag+"=", flags) {
			return meaning, !isOneOf(flag, flags)
		}
	}
	return "", false
}

func (c *runnerCall) apply(flag, meaning string, value word) {
	switch meaning {
	case "":
		c.understood = false
	case "filter":
		if strings.HasPrefix(value.text, "!") {
			c.exclusions = append(c.exclusions, value)
		} else {
			c.filters = append(c.filters, value)
		}
	case "exclude":
		c.exclusions, c.understood = append(c.exclusions, plainWord("!"+value.text)), c.understood && value.plain
	case "folder":
		c.filters, c.understood = append(c.filters, plainWord("./"+path.Clean(value.text))), c.understood && value.plain
	case "keep":
		c.values[flag] = append(c.values[flag], value)
	case "drop":
		c.dropped = append(c.dropped, flag)
	case "all":
		c.skipsRoot = true
	case "ignore":
	default:
		if value.text != "" {
			meaning += "=" + value.source
		}
		c.flags = append(c.flags, meaning)
	}
}

func (c *runnerCall) readTurbo(words []word) {
	c.tasks = c.readFlags(words, flagTable{
		"--filter= -F=": "filter", "--affected": "--affected", "--only": "--only", "--parallel": "--parallel",
		"--continue --continue=always! --continue=dependencies-successful!": "--continue",
		"--force --force=true!": "--force", "--no-cache": "--no-cache",
		"--concurrency=": "--concurrency", "--remote-cache-timeout=": "--remote-cache-timeout",
		"--api=": "--remote-cache", "--team=": "--remote-cache-team",
		"--log-order=grouped!": "--output-style=grouped", "--output-logs=new-only!": "--no-replay-logs",
		"--dry --dry-run --dry=text! --dry-run=text!": "--dry-run", "--dry=json! --dry-run=json!": "--dry-run --json",
		"--remote-cache-read-only --remote-cache-read-only=true! --cache=local:rw,remote:r!": "--remote-cache-read-only",
		"--cache=local:w,remote:w!": "--force", "--cache=": "",
		"--continue=never! --force=false! --log-order=stream! --output-logs=full! --cache=local:rw,remote:rw!": "ignore",
		"--no-daemon --daemon --log-order= --output-logs= --ui= --color --no-color --cache-dir= --env-mode= --summarize " +
			"--log-prefix= --no-update-notifier --cache-workers= --remote-cache-timeout=0! --framework-inference " +
			"--skip-infer --verbosity= --preflight --dangerously-disable-package-manager-check": "drop",
	}, false)
	if len(c.tasks) > 1 && isOneOf(c.tasks[0].text, "run watch") {
		if c.tasks[0].text == "watch" {
			c.flags = append(c.flags, "--watch")
		}
		c.tasks = c.tasks[1:]
	}
}

func (c *runnerCall) readLerna(words []word) bool {
	others := c.readFlags(words, flagTable{
		"--scope=": "filter", "--ignore=": "exclude", "--no-bail": "--continue", "--concurrency=": "--concurrency",
		"--skip-nx-cache": "--no-cache", "--since=": "--affected", "--stream --parallel --no-prefix --no-sort": "ignore",
	}, false)
	if len(others) != 2 || others[0].text != "run" {
		return false
	}
	c.tasks, c.skipsRoot = others[1:], true
	return true
}

// isBuiltIn reports whether a word is a command of a package manager, so that it names no script without "run".
func isBuiltIn(manager, word string) bool {
	const common = "add audit create dlx exec i install link list ls npm outdated pack publish rebuild remove up update " +
		"version why x "
	switch manager {
	case "npm":
		return !isOneOf(word, "test start stop restart")
	case "pnpm":
		return isOneOf(word, common+"deploy")
	case "bun":
		return isOneOf(word, common+"test build")
	}
	return manager == "yarn" && isOneOf(word, common)
}

// readManager reports whether a package manager's command runs a script in other workspaces.
func (c *runnerCall) readManager(manager string, words []word, m *migration) bool {
	table := flagTable{
		"-r --recursive --workspaces": "all", "--filter= -F=": "filter", "-C= --dir= --cwd=": "folder",
		"--no-bail": "--continue", "--workspace-concurrency=": "--concurrency", "--sequential": "--concurrency=1",
		"--include-workspace-root": "keep",
		"--if-present --stream --silent -s --color --aggregate-output --no-sort": "ignore",
		"--reporter= --reporter-hide-prefix --elide-lines=":                      "drop",
	}
	switch {
	case manager == "pnpm":
		table["--parallel"] = "all"
	case manager == "bun":
		table["--parallel"] = "ignore"
	case manager == "npm":
		table = flagTable{"-ws --ws --workspaces": "all", "-w= --workspace=": "filter", "--prefix=": "folder",
			"--include-workspace-root": "keep",
			"--if-present --silent -s": "ignore"}
	case manager == "yarn" && len(words) > 2 && words[0].text == "workspace":
		c.filters, words = words[1:2:2], words[2:]
	case manager == "yarn" && len(words) > 2 && words[0].text == "workspaces":
		c.skipsRoot, words = true, words[1:]
		if words[0].text == "foreach" {
			words, table = splitLetters(words[1:]), flagTable{
				"--include=": "filter", "--exclude=": "exclude", "-j= --jobs=": "drop", "--since": "--affected",
				"-A --all -W --worktree -p --parallel -i --interlaced -v --verbose -t --topological --topological-dev": "ignore",
			}
		}
	}
	// Only npm reads its own flags after the script's name.
	words = c.readFlags(words, table, manager != "npm")
	if len(words) > 1 && isOneOf(words[0].text, "run run-script") {
		words = c.readFlags(words[1:], table, manager != "npm")
	} else if len(words) == 0 || isBuiltIn(manager, words[0].text) {
		return false
	}
	if len(words) == 0 || !c.skipsRoot && c.filters == nil && c.exclusions == nil {
		return false
	}
	c.skipsRoot = c.skipsRoot && c.values["--include-workspace-root"] == nil
	c.tasks, c.arguments = words[:1], slices.Concat(words[1:], c.arguments)
	if manager != "pnpm" && len(c.arguments) > 0 && c.arguments[0].text == "--" {
		c.arguments = c.arguments[1:]
	}
	for i, filter := range c.filters {
		// npm also takes the folder that holds some workspaces.
		if manager == "npm" && filter.plain && m.project.FindID(filter.text) == "" {
			c.filters[i] = plainWord("./" + path.Clean(filter.text) + "/*")
		}
	}
	// A word that no package has as a script is a program, as in "pnpm -F web tsc", or a folder's own script.
	return slices.ContainsFunc(m.project.Workspaces[1:], func(w *project.Workspace) bool {
		return w.Scripts()[words[0].text]
	})
}

// splitLetters turns -Apt into -A -p -t, up to the first word that is no flag.
func splitLetters(words []word) (split []word) {
	for i, w := range words {
		switch {
		case w.text == "run":
			return append(split, words[i:]...)
		case len(w.text) > 2 && w.text[0] == '-' && strings.Trim(w.text[1:], "AWpivt") == "":
			for _, letter := range w.text[1:] {
				split = append(split, plainWord("-"+string(letter)))
			}
		default:
			split = append(split, w)
		}
	}
	return split
}

func (c *runnerCall) readNx(words []word, m *migration) {
	// A list of Nx goes on to the next flag, with commas or spaces.
	var joined []word
	for i, w := range words {
		last := len(joined) - 1
		inList := last > 0 && isOneOf(joined[last-1].text, "-t --target --targets -p --projects --exclude")
		if inList && !strings.HasPrefix(w.text, "-") && w.plain && words[i-1].plain {
			joined[last] = plainWord(joined[last].text + "," + w.text)
		} else {
			joined = append(joined, w)
		}
	}
	others := c.readFlags(joined, flagTable{
		"-t= --target= --targets= -p= --projects= --exclude= --base= --parallel= --maxParallel=": "keep", "--all": "ignore",
		"--skip-nx-cache --skipNxCache": "--no-cache", "--exclude-task-dependencies --excludeTaskDependencies": "--only",
		"--output-style= --outputStyle= --verbose --tui= --nx-bail --nxBail --no-cloud --batch": "drop",
	}, false)
	list := func(flags ...string) (items []string) {
		for _, flag := range flags {
			for _, value := range c.values[flag] {
				c.understood, items = c.understood && value.plain, append(items, strings.Split(value.text, ",")...)
			}
		}
		return items
	}
	for _, count := range list("--parallel", "--maxParallel") {
		if count = strings.Replace(count, "false", "1", 1); count != "" && count != "true" {
			c.apply("", "--concurrency", plainWord(count))
		}
	}
	verb := append(others, word{})[0].text
	switch {
	case len(others) == 1 && (verb == "run-many" || verb == "affected"):
		for _, target := range list("-t", "--target", "--targets") {
			c.tasks = append(c.tasks, plainWord(target))
		}
		c.selectNx(list("-p", "--projects"), "", m)
		c.selectNx(list("--exclude"), "!", m)
		if verb == "affected" {
			c.apply("", "--affected", append(c.values["--base"], word{})[0])
		}
	case len(others) == 2:
		name, target := others[1].text, verb
		if verb == "run" {
			name, target, _ = strings.Cut(name, ":")
		}
		if p := m.nxProjects[name]; p != nil {
			c.tasks = []word{plainWord(p.reference(target))}
		}
	}
}

// selectNx adds a filter for each project that some of Nx's patterns match.
func (c *runnerCall) selectNx(patterns []string, sign string, m *migration) {
	for _, pattern := range patterns {
		name, excluded := strings.CutPrefix(pattern, "!")
		found := m.matchProjects(name)
		c.understood = c.understood && found != nil
		for _, p := range found {
			c.understood = c.understood && p.isWorkspace
			if excluded {
				c.apply("", "exclude", plainWord(p.key))
			} else {
				c.apply("", "filter", plainWord(sign+p.key))
			}
		}
	}
}
