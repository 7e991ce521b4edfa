package main

import "context"

func (inv *invocation) listWorkspaces(context.Context) error {
	inv.reporter.Workspaces(inv.session.Workspaces())
	return nil
}
