package main

import "context"

func (inv *invocation) showConfig(context.Context) error {
	document, err := inv.session.ShowConfig(inv.line.ConfigKey)
	if err == nil {
		inv.reporter.Document(append(document, '\n'))
	}
	return err
}
