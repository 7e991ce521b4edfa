package main

import "context"

func (inv *invocation) join(context.Context) error { return usagef("--join is not available yet.") }

func (inv *invocation) useCluster(context.Context) error {
	if inv.line.Cluster == "" {
		return nil
	}
	return usagef("--cluster is not available yet.")
}
