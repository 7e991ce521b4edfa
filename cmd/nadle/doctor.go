package main

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
)

func (inv *invocation) doctor(ctx context.Context) error {
	checks, err := inv.session.Doctor(ctx)
	if err != nil {
		return err
	}
	inv.reporter.Doctor(checks)
	for _, check := range checks {
		if check.Status == protocol.CheckError {
			return protocol.Failf(protocol.NadleError, "Doctor found an error: %s", check.Message)
		}
	}
	return nil
}
