// Command nadle runs the tasks of a project's nadle.config files.
//
// Invariants:
//   - The flags are defined once. Parsing, --help, --capabilities and completion
//     all read that definition.
//   - An invocation runs one command, the first in choose that applies.
//   - Only exitCode turns an error into an exit code.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/nadle-go/nadle/cmd/nadle/internal/mcpserver"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker"
	"github.com/nadle-go/nadle/worker/process"
)

// version is set by a release build with -ldflags "-X main.version=...".
var version = "0.1.0"

func main() {
	if len(os.Args) > 1 && os.Args[1] == worker.Role {
		// A sandbox's helpers, which have arguments after the role, skip this: their programs would inherit the timer
		// slack. A namespace's first process need not, since it starts every program with process.Spawn.
		if len(os.Args) == 2 || os.Getpid() == 1 {
			process.RelaxTimersBy(workerTimerSlack)
		}
		debug.SetGCPercent(steadyGCPercent)
		os.Exit(worker.Main())
	}
	delayFirstGC()
	os.Exit(exitCode(run(os.Args[1:])))
}

// workerTimerSlack is more than the coordinator's, whose goroutines would wait that long for an idle thread.
const workerTimerSlack = 4 * time.Millisecond

// Go first collects garbage at 4 MB for each 100 percent.
const firstGCPercent, steadyGCPercent = 700, 200

// delayFirstGC lets most runs end before the first collection.
func delayFirstGC() {
	debug.SetGCPercent(firstGCPercent)
	runtime.AddCleanup(new([64]byte), func(percent int) { debug.SetGCPercent(percent) }, steadyGCPercent)
}

// run carries out a command line. The error that it returns has been reported.
func run(args []string) error {
	line := newCommandLine()
	if len(args) > 0 && args[0] == completionCallback {
		return complete(line, args[1:])
	}
	if len(args) > 2 && args[0] == mcpserver.Role {
		if err := json.Unmarshal([]byte(args[2]), &line.borrowed); err != nil {
			return printError(err)
		}
		line.purpose, args = mcpserver.Purpose(args[1]), args[3:]
		mcpserver.StopWithServer()
	}
	err := line.parse(args)
	switch {
	case line.Help:
		return printResult(line.help())
	case line.Version:
		return printResult(version + "\n")
	case err != nil:
		return reportUsageError(line, err)
	case line.MCP:
		return serveMCP(line)
	case len(line.tasks) > 0 && line.tasks[0] == "completion" && line.purpose == "":
		return printCompletionScript(line.tasks[1:])
	case line.Init:
		return initProject(line)
	}
	return invoke(line)
}

// printResult prints the result of a command that needs no project.
func printResult(text string) error {
	if _, err := os.Stdout.WriteString(text); err != nil {
		return printError(stdoutFailure(errors.Unwrap(err)))
	}
	return nil
}

// printError reports an error for which there is no reporter.
func printError(err error) error {
	fmt.Fprintln(os.Stderr, err)
	return err
}

func exitCode(err error) int {
	if err == nil {
		return 0
	}
	// A config may choose any number, but the system keeps one byte, and 0 would mean success.
	if code := protocol.AsFailure(err).Code; code >= 1 && code <= 255 {
		return code
	}
	return 1
}
