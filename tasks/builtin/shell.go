package builtin

import (
	"slices"
	"strings"

	"github.com/nadle-go/nadle/tasks"
)

var _ = register("ShellTask", "", (*call).shell, nil)

// shell runs the `run` line of a YAML config. The arguments after -- are its
// parameters, and also follow a single line that does not place them with "$@".
func (c *call) shell() error {
	c.options.require("line")
	line := strings.TrimSpace(c.options.text("line"))
	if err := c.checkOptions(); err != nil {
		return err
	}
	flags, script := "-c", line
	switch {
	case strings.Contains(line, "\n"):
		// Otherwise only the last line could fail the task.
		flags = "-ec"
	case len(c.Args) > 0 && !strings.Contains(line, "$@") && !strings.Contains(line, "${@}"):
		script, line = line+` "$@"`, line+" "+shellWords(c.Args)
	}
	return c.wait(line, tasks.Command{
		Name: "/bin/sh", Args: slices.Concat([]string{flags, "--", script, "sh"}, c.Args),
		Env: append(slices.Clip(c.Env), "PWD="+c.WorkingDir), Dir: c.WorkingDir,
	})
}
