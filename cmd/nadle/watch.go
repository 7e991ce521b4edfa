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
	err := inv.session.Watch(ctx)
	if err == nil {
		err = context.Cause(ctx)
	}
	if endsWatch(err) {
		return nil
	}
	return err
}

// endsWatch reports whether err is one of the two signals by which a watch is meant to end.
func endsWatch(err error) bool {
	failure := protocol.AsFailure(err)
	return failure != nil && failure.Type == interruptedError &&
		(failure.Code == signalBase+int(syscall.SIGINT) || failure.Code == signalBase+int(syscall.SIGTERM))
}
