package main

import "context"

func (inv *invocation) cleanCache(ctx context.Context) error {
	return inv.session.CleanCache(ctx)
}
