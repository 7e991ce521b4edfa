package main

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
)

func (inv *invocation) explain(context.Context) error {
	if inv.line.Explain == "" {
		inv.reporter.Logf(protocol.ChannelError, "`--explain` needs a task name, e.g. `nadle --explain build`.")
		return nil
	}
	explanation, err := inv.session.Explain(inv.line.Explain)
	if err == nil {
		inv.reporter.Explain(explanation)
	}
	return err
}
