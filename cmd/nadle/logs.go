package main

import (
	"cmp"
	"context"
	"regexp"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters"
)

// logs prints the log of each task that the name stands for. It fails only if it has printed nothing.
func (inv *invocation) logs(context.Context) error {
	tasks, err := inv.session.Named(inv.line.Logs)
	if err != nil {
		return err
	}
	var printed bool
	nothing := failf("There is no log of %s: it has not run, or it printed nothing.", inv.line.Logs)
	for i, task := range tasks {
		if inv.reporter.OmitLogs(len(tasks) - i) {
			return nil
		}
		path, log, err := inv.session.LogOf(task)
		if err != nil {
			return err
		}
		if path == "" {
			continue
		}
		if len(tasks) > 1 {
			inv.reporter.LogHeading(task)
		}
		if err := inv.printLog(log); err != nil {
			nothing = err
		} else {
			printed = true
		}
	}
	if printed {
		return nil
	}
	return nothing
}

func (inv *invocation) printLog(log []protocol.Output) error {
	line := inv.line
	if line.Grep == "" && line.Lines == "" && !line.Brief {
		inv.reporter.Log(log)
		return nil
	}
	selection, _ := line.logSelection() // check has refused an invalid one.
	return inv.reporter.LogLines(log, selection)
}

// logSelection reads --grep and --lines.
func (c *commandLine) logSelection() (selection reporters.LogSelection, err error) {
	if c.Grep != "" {
		if selection.Pattern, err = regexp.Compile(c.Grep); err != nil {
			return selection, failf("Invalid value for --grep: %v.", err)
		}
	}
	if c.Lines == "" {
		return selection, nil
	}
	valid := true
	number := func(text string) int {
		n, err := strconv.Atoi(text)
		valid = valid && err == nil && n > 0
		return n
	}
	switch from, to, isRange := strings.Cut(strings.Replace(c.Lines, ":", "-", 1), "-"); {
	case !isRange:
		selection.Last = number(from)
	case to == "":
		selection.From = number(from)
	default:
		selection.From, selection.To = number(from), number(to)
	}
	if !valid || cmp.Or(selection.To, selection.From) < selection.From {
		return selection, failf("Invalid value for --lines. Expect 120-180, 120-, or 50 for the last fifty. Got: %s", c.Lines)
	}
	return selection, nil
}
