package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters"
)

// reportUsageError prints a mistake in the command line with a suggestion, and for an agent as a record too.
func reportUsageError(line *commandLine, err error) error {
	message, record := reporters.Brief(protocol.AsFailure(err))
	if !strings.Contains(message, "\nDid you mean ") {
		message += "\nRun nadle --help for the flags."
	}
	if line.Reporter != "agent" && !line.Brief &&
		(line.given["reporter"] || !coordinator.NamesAgentReporter(".", line.Config)) {
		record = ""
	}
	fmt.Fprintf(os.Stderr, "%s\n%s", message, record)
	return err
}
