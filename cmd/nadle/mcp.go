package main

import (
	"context"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/cmd/nadle/internal/mcpserver"
)

// serveMCP is --mcp. Every call gets the other flags.
func serveMCP(line *commandLine) error {
	// SIGPIPE means that the client has gone, and would otherwise end the process before its clean-up.
	ctx, stop := signal.NotifyContext(context.Background(),
		syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	passed := slices.DeleteFunc(line.rewritten, func(word string) bool { return strings.HasPrefix(word, "--mcp=") })
	if err := mcpserver.Serve(ctx, version, passed); err != nil {
		return printError(failf("The MCP session has failed: %v.", err))
	}
	return nil
}

// checkMCP refuses what cannot hold for every call.
func (c *commandLine) checkMCP() error {
	if len(c.tasks) > 0 || len(c.passthrough) > 0 {
		return failf("--mcp takes no tasks or arguments, since each call names its own.")
	}
	for _, flag := range c.parser.Model.Flags {
		group := groupOf(flag)
		refused := group == "Commands" || group == "Output" ||
			slices.Contains([]string{"watch", "join", "filter", "affected", "since"}, flag.Name)
		allowed := flag.Name == "mcp" || flag.Name == "log-level" || flag.Name == "brief" ||
			flag.Name == "reporter" && c.Reporter == "agent"
		if refused && !allowed && c.isOn(flag.Name) {
			return failf("--%s cannot go with --mcp.", flag.Name)
		}
	}
	return nil
}

// checkPurpose refuses, before any task starts, a run that does not fit the MCP tool which asked for it.
func (inv *invocation) checkPurpose() error {
	if inv.line.purpose == "" {
		return nil
	}
	service, err := inv.session.KeptService()
	switch {
	case err != nil:
		return err
	case inv.line.purpose == mcpserver.Tasks && service != nil:
		return failf("%s is a service, so the run would never end. Use start_service.", service.Label)
	case inv.line.purpose == mcpserver.Service && service == nil:
		return failf("%s is not a service. Use run_tasks, or give the task the field `service`.", inv.line.tasks[0])
	}
	return nil
}
