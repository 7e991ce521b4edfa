package main

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
)

func (inv *invocation) logs(context.Context) error {
	path, log, err := inv.session.Logs(inv.line.Logs)
	if err != nil {
		return err
	}
	if path == "" {
		return protocol.Failf(protocol.NadleError, "There is no log of %s: it has not run, or it printed nothing.", inv.line.Logs)
	}
	inv.reporter.Log(log)
	return nil
}
