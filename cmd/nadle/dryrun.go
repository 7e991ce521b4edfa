package main

import "context"

func (inv *invocation) dryRun(context.Context) error {
	if inv.needsTasks() && !inv.line.JSON {
		return nil
	}
	plan, err := inv.session.DryRun()
	if err == nil {
		inv.reporter.DryRun(plan)
	}
	return err
}
