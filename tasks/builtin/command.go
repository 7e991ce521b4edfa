package builtin

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
)

var (
	_ = register("ExecTask", "Runs a command with no shell.", (*call).command, commandOptions)
	_ = register("NodeTask", "Runs a script with node.", (*call).command, func() members {
		return members{shape.Required("script", shape.Word(), "The file to run."), argsOption(shape.Optional)}
	})
	_ = register("NpmTask", "Runs npm.", (*call).command, func() members { return members{argsOption(shape.Required)} })
	_ = register("NpxTask", "Runs a package's command with npx.", (*call).command, commandOptions)
	_ = register("PnpmTask", "Runs pnpm.", (*call).command, func() members {
		return members{argsOption(shape.Required), shape.Optional("filter", shape.Words(), "Each becomes a --filter flag.")}
	})
	_ = register("PnpxTask", "Runs a package's command with pnpm exec.", (*call).command, commandOptions)
)

func commandOptions() members {
	return members{shape.Required("command", shape.Word(), "The program."), argsOption(shape.Optional)}
}

func argsOption(member func(string, *shape.Shape, string) shape.Member) shape.Member {
	return member("args", shape.Some(shape.Text()), "A list, or a string that is split at spaces.")
}

func (c *call) command() error {
	words := slices.Concat(c.program(), c.options.arguments(), c.Args)
	if err := c.checkOptions(); err != nil {
		return err
	}
	env := c.Env
	if !slices.ContainsFunc(env, choosesColor) {
		choice := "FORCE_COLOR=1"
		if c.NoColor {
			choice = "NO_COLOR=1"
		}
		env = append(slices.Clip(env), choice)
	}
	return c.wait(strings.Join(words, " "), tasks.Command{Name: words[0], Args: words[1:], Env: env, Dir: c.WorkingDir})
}

func choosesColor(variable string) bool {
	return strings.HasPrefix(variable, "FORCE_COLOR=") || strings.HasPrefix(variable, "NO_COLOR=")
}

// wait runs a command to its end. Messages call it line.
func (c *call) wait(line string, command tasks.Command) error {
	c.logf(protocol.ChannelInfo, "Running command: %s", line)
	command.Merged, command.Print = true, c.outside.Print
	process, err := c.outside.Start(command)
	if err != nil {
		failure := failf("Command failed: %s", line)
		failure.Hint = fmt.Sprintf("It could not be started: %v.", err)
		return failure
	}
	<-process.Done() // on a cancel, the worker ends the process
	switch status := process.Status(); {
	case status.Signal != 0:
		failure := failf("Command failed: %s (killed by %s)", line, unix.SignalName(status.Signal))
		failure.ExitCode = 128 + int(status.Signal)
		return failure
	case status.Code != 0:
		failure := failf("Command failed with exit code %d: %s", status.Code, line)
		failure.ExitCode = status.Code
		return failure
	}
	return c.ctx.Err()
}

// program returns the words that come before the task's args.
func (c *call) program() []string {
	o := c.options
	switch c.Type {
	case "NodeTask":
		o.require("script")
		return []string{"node", o.text("script")}
	case "NpmTask":
		o.require("args")
		return []string{"npm"}
	case "PnpmTask":
		o.require("args")
		words := []string{"pnpm"}
		for _, filter := range o.texts("filter") {
			words = append(words, "--filter", filter)
		}
		return words
	}
	o.require("command")
	command := o.text("command")
	switch c.Type {
	case "NpxTask":
		return []string{"npx", command}
	case "PnpxTask":
		return []string{"pnpm", "exec", command}
	}
	return []string{command}
}

func (o *options) arguments() []string {
	value := o.fields["args"]
	items := o.list("args")
	if line, ok := value.(string); ok {
		return splitArguments(line)
	}
	arguments := make([]string, len(items))
	for i, item := range items {
		switch item.(type) {
		case string, json.Number, bool: // JavaScript turns the last two into strings
			arguments[i] = fmt.Sprint(item)
		default:
			o.invalid("args", "a string or an array of strings", value)
		}
	}
	return arguments
}

// splitArguments splits on spaces, but not on one that follows a backslash.
func splitArguments(line string) []string {
	var arguments []string
	joined := false
	for word := range strings.SplitSeq(strings.TrimSpace(line), " ") {
		switch {
		case joined:
			last := &arguments[len(arguments)-1]
			*last = strings.TrimSuffix(*last, `\`) + " " + word
		case word != "":
			arguments = append(arguments, word)
		}
		joined = strings.HasSuffix(word, `\`)
	}
	return arguments
}
