package main

import "context"

func (inv *invocation) list(context.Context) error {
	inv.reporter.List(inv.session.List())
	return nil
}
