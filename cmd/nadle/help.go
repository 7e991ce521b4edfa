package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/alecthomas/kong"
	"golang.org/x/term"
)

const helpOpening = `Usage: nadle [tasks...] [options] [-- args...]
       nadle completion [bash|zsh|fish]

Run tasks and all that they depend on. With no task, choose from a list.
A name may be abbreviated, a glob, or workspace:task. The words after -- go to
the requested tasks.
`

const helpClosing = `
Each switch has an opposite, such as --no-footer. Each flag under Limits is also
an option of configure() and a variable: cancelGrace, NADLE_CANCEL_GRACE.

Examples:
  nadle build                     Build every workspace
  nadle lint test --parallel      Run two tasks at once
  nadle check -x 'e2e*'           Leave some tasks out
  nadle test -- --update          Pass arguments to a task
  nadle test --affected main      Test what a branch may have broken
  nadle build --filter 'web...'   Build one package and its dependencies
  nadle test --sandbox            Test a checkout that you do not trust
  nadle build --reporter agent    Print one plain line for each task
`

// help lays out kong's model. Kong's own printer cannot show a value as optional.
func (c *commandLine) help() string {
	const column, minWidth, maxWidth = 30, 60, 110
	width := 80
	if columns, _, err := term.GetSize(int(os.Stdout.Fd())); err == nil && columns > 0 {
		width = min(max(columns, minWidth), maxWidth)
	}

	var b strings.Builder
	b.WriteString(helpOpening)
	group := ""
	for _, flag := range c.parser.Model.Flags {
		if groupOf(flag) != group {
			group = groupOf(flag)
			fmt.Fprintf(&b, "\n%s:\n", group)
		}
		line := fmt.Sprintf("%-*s", column, synopsis(flag))
		if len(line) > column {
			b.WriteString(line + "\n")
			line = strings.Repeat(" ", column)
		}
		for i, word := range strings.Fields(description(flag)) {
			if i > 0 && len(line)+1+len(word) > width {
				b.WriteString(line + "\n")
				line = strings.Repeat(" ", column)
			}
			line += " " + word
		}
		b.WriteString(line + "\n")
	}
	return b.String() + helpClosing
}

func synopsis(flag *kong.Flag) string {
	text := "      --" + flag.Name
	if flag.Short != 0 {
		text = fmt.Sprintf("  -%c, --%s", flag.Short, flag.Name)
	}
	switch {
	case flag.IsBool():
		return text
	case greedy(flag):
		return text + " " + flag.PlaceHolder + "..."
	case flag.Name == "graph":
		return text + " [" + flag.PlaceHolder + "]"
	}
	return text + " " + flag.PlaceHolder
}

func description(flag *kong.Flag) string {
	text := about(flag)
	if allowed := choices(flag); allowed != nil {
		text += " One of " + strings.Join(allowed, ", ") + "."
	}
	if flag.IsSlice() {
		text += " May be repeated."
	}
	if flag.HasDefault && flag.Default != "default" {
		text += " Default: " + flag.Default + "."
	}
	return text
}
