// Package shortcut reads the shell lines of shortcuts.
//
// Invariant: a line that it takes for a plain call means just what the Call says. Any other is left to a shell.
package shortcut

import (
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/nadle-go/nadle/internal/taskparam"
)

// Call is a line that only starts nadle, with flags that a project's config may choose.
type Call struct {
	Tasks, Filters, Args []string
	Only                 bool
	// Affected is the ref of --affected. It is nil without the flag, and empty for the default branch.
	Affected *string
	// Params are its NAME=value words.
	Params []string
	// Flags holds options by their names in configure().
	Flags map[string]any
}

// StandsAlone reports whether a flag of the call would also change what other names of the run mean.
func (c *Call) StandsAlone() bool { return c.Only || c.Affected != nil }

// HasRef reports whether the call depends on a git ref.
func (c *Call) HasRef() bool {
	return c.Affected != nil ||
		slices.ContainsFunc(c.Filters, func(filter string) bool { return strings.Contains(filter, "[") })
}

// Parse returns nil for a line that needs a shell, or that has other flags.
func Parse(line string) *Call {
	file, err := Syntax(line)
	if err != nil || len(file.Stmts) != 1 {
		return nil
	}
	statement := file.Stmts[0]
	command, _ := statement.Cmd.(*syntax.CallExpr)
	if command == nil || command.Assigns != nil || statement.Redirs != nil || statement.Background || statement.Negated {
		return nil
	}
	words := make([]string, len(command.Args))
	for i, word := range command.Args {
		var plain bool
		if words[i], plain = Text(word); !plain {
			return nil
		}
	}
	if words[0] != "nadle" {
		return nil
	}
	return parseWords(words[1:])
}

func parseWords(words []string) *Call {
	call := &Call{Flags: map[string]any{}}
	if i := slices.Index(words, "--"); i >= 0 {
		words, call.Args = words[:i], words[i+1:]
	}
	for ; len(words) > 0; words = words[1:] {
		flag, value, attached := strings.Cut(words[0], "=")
		takesValue := slices.Contains([]string{"--filter", "-F", "--max-workers", "--concurrency", "--output-style"}, flag)
		if flag == "--affected" {
			takesValue = attached || len(words) > 1 && !strings.HasPrefix(words[1], "--") && words[1] != "-F"
		}
		if takesValue && !attached && len(words) > 1 {
			value, words = words[1], words[1:]
		}
		switch {
		case !strings.HasPrefix(flag, "-"):
			call.Tasks = append(call.Tasks, words[0])
		case takesValue != (value != "") || value == "-":
			return nil
		case flag == "--filter" || flag == "-F":
			call.Filters = append(call.Filters, value)
		case flag == "--max-workers":
			call.Flags["maxWorkers"] = value
		case flag == "--concurrency":
			call.Flags["concurrency"] = value
		case flag == "--parallel" || flag == "--continue" || flag == "--force":
			call.Flags[flag[len("--"):]] = true
		case flag == "--no-cache":
			call.Flags["cache"] = false
		case flag == "--output-style":
			call.Flags["outputStyle"] = value
		case flag == "--no-replay-logs":
			call.Flags["replayLogs"] = false
		case flag == "--affected":
			call.Affected = &value
		case flag == "--only":
			call.Only = true
		default:
			return nil
		}
	}
	if call.Tasks, call.Params = taskparam.Split(call.Tasks); call.Tasks == nil {
		return nil
	}
	return call
}

// Calls returns the plain calls of nadle that a line holds among other things. --watch picks no task, and may
// be among their flags.
func Calls(line string) (calls []*Call) {
	for _, words := range commands(line) {
		if i := slices.Index(words, "nadle"); i >= 0 {
			isWatch := func(word string) bool { return word == "--watch" }
			calls = append(calls, parseWords(slices.DeleteFunc(words[i+1:], isWatch)))
		}
	}
	return slices.DeleteFunc(calls, func(call *Call) bool { return call == nil })
}

// commands returns the words of each command of a line. A word that is not plain becomes a lone "-".
func commands(line string) (all [][]string) {
	file, err := Syntax(line)
	if err != nil {
		return nil
	}
	syntax.Walk(file, func(node syntax.Node) bool {
		command, isCall := node.(*syntax.CallExpr)
		if isCall {
			words := make([]string, len(command.Args))
			for i, word := range command.Args {
				if text, plain := Text(word); plain {
					words[i] = text
				} else {
					words[i] = "-"
				}
			}
			all = append(all, words)
		}
		return !isCall
	})
	return all
}

// Syntax parses a line.
func Syntax(line string) (*syntax.File, error) {
	return syntax.NewParser().Parse(strings.NewReader(line), "")
}

// Text returns a word without its quotes. plain is false if the word holds a variable or a command.
func Text(word *syntax.Word) (text string, plain bool) {
	var b strings.Builder
	plain = addText(&b, word.Parts, false)
	return b.String(), plain
}

func addText(b *strings.Builder, parts []syntax.WordPart, quoted bool) (plain bool) {
	for _, part := range parts {
		switch part := part.(type) {
		case *syntax.Lit:
			for i := 0; i < len(part.Value); i++ {
				rest := part.Value[i:]
				if rest[0] == '\\' && len(rest) > 1 && (!quoted || strings.ContainsAny(rest[1:2], "\"$`\\")) {
					i++
				}
				b.WriteByte(part.Value[i])
			}
		case *syntax.SglQuoted:
			b.WriteString(part.Value)
			if part.Dollar {
				return false
			}
		case *syntax.DblQuoted:
			if !addText(b, part.Parts, true) {
				return false
			}
		default:
			return false
		}
	}
	return true
}

// NeedsDashes reports whether a line ends with a call of nadle that would take further words for its own.
func NeedsDashes(line string) bool {
	all := commands(line)
	if all == nil {
		return false
	}
	last := all[len(all)-1]
	i := slices.Index(last, "nadle")
	return i >= 0 && !slices.Contains(last[i:], "--")
}
