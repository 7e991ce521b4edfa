package main

import (
	"context"
	"syscall"

	"github.com/nadle-go/nadle/protocol"
)

func (inv *invocation) watch(ctx context.Context) error {
	if inv.needsTasks() {
		return nil
	}
	if err := inv.useCluster(ctx); err != nil {
		return err
	}
	err := inv.session.Watch(ctx)
	if err == nil {
		err = context.Cause(ctx)
	}
	if asksToStop(err) {
		return nil
	}
	return err
}

// asksToStop reports whether err is one of the two signals that end a command without an end of its own.
func asksToStop(err error) bool {
	failure := protocol.AsFailure(err)
	return failure != nil && failure.Type == interruptedError &&
		(failure.Code == signalBase+int(syscall.SIGINT) || failure.Code == signalBase+int(syscall.SIGTERM))
}
