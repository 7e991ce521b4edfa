package migrate

import (
	"slices"
	"strings"
)

// commands splits a script into its commands, each without the variables and the
// launchers before its program. It knows quotes, and no more of the shell than that.
func commands(script string) (all [][]string) {
	var words []string
	var word strings.Builder
	var quote rune
	for _, r := range script + "\n" {
		switch {
		case r == quote:
			quote = 0
		case quote == 0 && (r == '"' || r == '\''):
			quote = r
		case quote != 0 || !strings.ContainsRune(" \t\r\n;&|", r):
			word.WriteRune(r)
		default:
			if word.Len() > 0 && (len(words) > 0 || !isLauncher(word.String())) {
				words = append(words, word.String())
			}
			word.Reset()
			if r != ' ' && r != '\t' && len(words) > 0 {
				all, words = append(all, words), nil
			}
		}
	}
	return all
}

func isLauncher(word string) bool {
	return strings.Contains(word, "=") && !strings.HasPrefix(word, "-") ||
		isOneOf(word, "cross-env env -- "+packageLaunchers)
}

// packageLaunchers are the words that only find a package's program.
const packageLaunchers = "npx bunx pnpx pnpm yarn npm bun exec dlx -y --yes"

func isOneOf(word, words string) bool { return slices.Contains(strings.Fields(words), word) }

// program is a command's first word, without a folder or a version.
func program(command []string) string {
	name, _, _ := strings.Cut(command[0][strings.LastIndexByte(command[0], '/')+1:], "@")
	return name
}

// mentionsRunner reports whether a line holds a call of turbo or Nx, if only between quotes.
func mentionsRunner(line string) bool {
	unquoted := strings.NewReplacer(`"`, ";", "'", ";").Replace(line)
	return slices.ContainsFunc(commands(unquoted), func(command []string) bool {
		return len(command) > 1 && isOneOf(program(command), "turbo nx")
	})
}

func callsItself(script, name string) bool {
	return slices.ContainsFunc(commands(script), func(command []string) bool {
		return program(command) == "nadle" && slices.Contains(command[1:], name)
	})
}

// startsOthers reports whether a script starts those of other workspaces.
func startsOthers(script string) bool {
	return slices.ContainsFunc(commands(script), func(command []string) bool {
		// commands has dropped a package manager's name, so its command starts with a flag or a verb.
		managed := strings.HasPrefix(command[0], "-") || isOneOf(command[0], "run test workspace workspaces")
		return slices.Contains(command, "turbo") || isOneOf(program(command), "nadle lerna nx") ||
			managed && hasFlag(command, "-r", "--recursive", "--filter", "-F", "-ws", "-w", "--workspace", "workspace")
	})
}

// hasFlag reports whether a word of a command starts with one of prefixes.
func hasFlag(command []string, prefixes ...string) bool {
	return slices.ContainsFunc(command, func(word string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(word, prefix) })
	})
}
