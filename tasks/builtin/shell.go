package builtin

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/interpreter"
	"github.com/nadle-go/nadle/tasks"
)

var _ = register("ShellTask", "", (*call).shell, nil)

// shell runs the `run` line of a YAML config. The arguments after -- are its
// parameters, and also follow a single line that does not place them with "$@".
func (c *call) shell() error {
	c.options.require("line")
	line := strings.TrimSpace(c.options.text("line"))
	program, isShell := interpreter.Of(line, c.options.texts("shell"))
	if err := c.checkOptions(); err != nil {
		return err
	}
	if last := program[len(program)-1]; !isShell && (last == "-c" || last == "-e") && !strings.HasPrefix(line, "#!") {
		// The shell is written as in "python3 -c" or "node -e", and expects the text itself.
		words := []string{line}
		if last == "-e" && len(c.Args) > 0 {
			// Node, Perl and Ruby would take an argument such as -v for a flag of their own.
			words = append(words, "--")
		}
		return c.interpret(strings.Join(program, " "), program, words...)
	}
	if !isShell {
		return c.runAsFile(program, line)
	}
	flags, script := "-c", line
	switch {
	case strings.Contains(line, "\n"):
		// Otherwise only the last line could fail the task.
		flags = "-ec"
	case len(c.Args) > 0 && !strings.Contains(line, "$@") && !strings.Contains(line, "${@}"):
		script, line = line+` "$@"`, line+" "+shellWords(c.Args)
	}
	return c.interpret(line, program, flags, "--", script, "sh")
}

// runAsFile gives a program the text as a file, which is the one way that all interpreters take. The file has a
// folder of its own, since Python imports from there.
func (c *call) runAsFile(program []string, text string) error {
	dir, err := os.MkdirTemp("", "nadle-run-")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }()
		err = os.WriteFile(filepath.Join(dir, "run"), []byte(text+"\n"), 0o600)
	}
	if err != nil {
		return failf("Cannot write the script for %s: %v.", program[0], err)
	}
	return c.interpret(strings.Join(program, " "), program, filepath.Join(dir, "run"))
}

func (c *call) interpret(line string, program []string, words ...string) error {
	return c.wait(line, tasks.Command{
		Name: program[0], Args: slices.Concat(program[1:], words, c.Args),
		Env: append(slices.Clip(c.Env), "PWD="+c.WorkingDir), Dir: c.WorkingDir,
	})
}
