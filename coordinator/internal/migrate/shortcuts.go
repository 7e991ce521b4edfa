package migrate

import (
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/nadle-go/nadle/coordinator/internal/shortcut"
)

// word is a word of a shell line. Its text has no quotes if it is plain, and is else the same as its source.
type word struct {
	text, source string
	plain        bool
}

func plainWord(text string) word {
	source := text
	if strings.ContainsFunc(text, func(r rune) bool { return !strings.ContainsRune(safeInShell, r) }) || text == "" {
		source = "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
	}
	return word{text, source, true}
}

const safeInShell = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:,@+=%"

// shellCall is a command of a line, with the offset at which each word starts, and that of its end.
type shellCall struct {
	words  []word
	starts []int
	end    int
	// moved says that a cd stands before it, so that it may not run at the root.
	moved bool
}

// shellCalls returns a line's commands in order, without those inside another's words.
func shellCalls(line string) (calls []shellCall) {
	file, err := shortcut.Syntax(line)
	if err != nil {
		return nil
	}
	moved := false
	syntax.Walk(file, func(node syntax.Node) bool {
		command, isCall := node.(*syntax.CallExpr)
		if isCall && len(command.Args) > 0 {
			c := shellCall{end: int(command.End().Offset()), moved: moved}
			for _, argument := range command.Args {
				start := int(argument.Pos().Offset())
				w := word{source: line[start:argument.End().Offset()]}
				if w.text, w.plain = shortcut.Text(argument); !w.plain {
					w.text = w.source
				}
				c.words, c.starts = append(c.words, w), append(c.starts, start)
			}
			calls, moved = append(calls, c), moved || c.words[0].text == "cd"
		}
		return !isCall
	})
	return calls
}

// withoutCd turns a line such as "cd apps/web && npm run dev" into the one call that means the same.
func (m *migration) withoutCd(line string) string {
	parts := regexp.MustCompile(`^cd ([\w./@-]+) *&& *(npm|pnpm|yarn|bun) ([^;&|\n]+)$`).FindStringSubmatch(line)
	if parts == nil || m.project.Find("./"+path.Clean(parts[1])) == nil {
		return line
	}
	flag := map[string]string{"npm": "--prefix", "pnpm": "--dir", "yarn": "--cwd", "bun": "--cwd"}[parts[2]]
	single := parts[2] + " " + flag + "=" + parts[1] + " " + parts[3]
	if calls := shellCalls(single); len(calls) == 1 {
		if call := m.readRunner(calls[0].words); call != nil && call.understood {
			return single
		}
	}
	return line
}

// callsRunner reports whether a root script starts tasks in the workspaces, itself or through another root script.
func (m *migration) callsRunner(script string, open []string) bool {
	return !slices.Contains(open, script) && slices.ContainsFunc(shellCalls(m.rootLines[script]), func(c shellCall) bool {
		other, _ := m.rootScriptOf(c)
		return m.readRunner(c.words) != nil || other != "" && m.callsRunner(other, append(open, script))
	})
}

// rootScriptOf returns the root script that a command such as "pnpm build" starts, and its arguments.
func (m *migration) rootScriptOf(c shellCall) (script string, arguments []word) {
	words := c.words
	if c.moved || len(words) < 2 || !isOneOf(words[0].text, "npm pnpm yarn bun run") || m.readRunner(words) != nil {
		return "", nil
	}
	rest := words[1:]
	if rest[0].text == "run" && len(rest) > 1 {
		rest = rest[1:]
	} else if isBuiltIn(words[0].text, rest[0].text) {
		return "", nil
	}
	script, arguments = rest[0].text, rest[1:]
	if m.rootLines[script] == "" {
		return "", nil
	}
	if words[0].text != "pnpm" && len(arguments) > 0 && arguments[0].text == "--" {
		arguments = arguments[1:]
	}
	return script, arguments
}

// rewriting turns one root script into a shortcut's line.
type rewriting struct {
	*migration
	// kept says that a call of another runner stays as it is.
	kept bool
}

// script returns the line of a root script, between its pre and post scripts.
func (r *rewriting) script(name string, arguments []word, open []string) string {
	var parts []string
	for _, event := range []string{"pre" + name, name, "post" + name} {
		line := strings.TrimSpace(r.rootLines[event])
		if line == "" || event != name && r.skipsPrePost {
			continue
		}
		if event == name {
			line = strings.Join(append([]string{line}, sources(arguments)...), " ")
		}
		parts = append(parts, r.line(line, append(open, name)))
	}
	if len(parts) > 1 || len(open) > 0 {
		for i, part := range parts {
			// Each script has a shell of its own, and its own exit code.
			if strings.ContainsAny(strings.ReplaceAll(part, "&&", ""), ";|&\n") || strings.Contains(" "+part, " cd ") {
				parts[i] = "(" + part + ")"
			}
		}
	}
	return strings.Join(parts, " && ")
}

func (r *rewriting) line(line string, open []string) string {
	for _, c := range slices.Backward(shellCalls(line)) {
		script, arguments := r.rootScriptOf(c)
		switch call := r.readRunner(c.words); {
		case script != "" && r.callsRunner(script, open):
			line = line[:c.starts[0]] + r.script(script, arguments, open) + line[c.end:]
		case call == nil || call.isNadle:
		case call.understood && r.hasTasks(call.tasks):
			line = line[:c.starts[call.start]] + r.spell(call) + line[c.end:]
		default:
			r.kept = true
		}
	}
	return line
}

func sources(words []word) (texts []string) {
	for _, w := range words {
		texts = append(texts, w.source)
	}
	return texts
}

// hasTasks reports whether the config declares each of some names, which may have a package before a #.
func (m *migration) hasTasks(names []word) bool {
	return len(names) > 0 && !slices.ContainsFunc(names, func(name word) bool {
		_, script := splitKey(name.text)
		return !slices.ContainsFunc(m.declared, func(d *declaration) bool { return d.script == script })
	})
}

// isIdle reports whether no workspace has a script of some name, or anything else to run for it.
func (m *migration) isIdle(name word) bool {
	_, script := splitKey(name.text)
	isOther := func(reference string) bool {
		return reference != "^"+script && !strings.HasPrefix(reference, "^sources")
	}
	return !slices.ContainsFunc(m.declared, func(d *declaration) bool {
		return d.script == script && slices.ContainsFunc(m.workspaces, func(w *workspace) bool {
			return d.each[w] != nil && (w.all[script] != "" || slices.ContainsFunc(d.each[w].dependsOn, isOther))
		})
	})
}

// spell returns the call of nadle that does what a runner's call does.
func (m *migration) spell(c *runnerCall) string {
	// The other runners pass over a task that has nothing to do, where nadle would refuse its name.
	if busy := slices.DeleteFunc(slices.Clone(c.tasks), m.isIdle); len(busy) > 0 {
		c.tasks = busy
	}
	words := append([]string{"nadle"}, sources(c.tasks)...)
	filters := slices.Clone(c.filters)
	if c.skipsRoot && len(filters) == 0 && len(m.workspaces) > 1 && m.declares(m.workspaces[0], c.tasks[0].text, nil) {
		filters = append(filters, plainWord("!"+rootKey))
	}
	// Here selectors apply in order, where the other runners exclude last.
	for _, filter := range append(filters, c.exclusions...) {
		words = append(words, "--filter", filter.source)
	}
	if len(c.tasks) > 1 {
		words = append(words, "--parallel")
	}
	words = appendNew(words, c.flags...)
	if len(c.arguments) > 0 {
		words = append(append(words, "--"), sources(c.arguments)...)
	}
	for _, flag := range c.dropped {
		m.note("These flags of root scripts have no equal, and are left out: %s.", flag)
	}
	return strings.Join(words, " ")
}

// declareShortcuts makes a shortcut of each root script that calls a runner and is no task itself.
func (m *migration) declareShortcuts() {
	for _, script := range slices.Sorted(maps.Keys(m.runnerScripts)) {
		r := &rewriting{migration: m}
		switch line := r.script(script, nil, nil); {
		case line == "nadle "+plainWord(script).source:
		case r.kept && m.hasTasks([]word{plainWord(script)}):
			m.note("These root scripts are left out, with their filters and flags, since nadle has no equal for one of "+
				"them. The name runs the task in every package: %s.", script+": "+m.rootLines[script])
		default:
			if r.kept {
				m.note("These shortcuts still call another runner, since nadle has no equal for their command: %s.", script)
			}
			m.shortcuts = append(m.shortcuts, [2]string{script, line})
		}
	}
}
