package main

import "context"

func (inv *invocation) verify(ctx context.Context) error {
	if !inv.session.HasTasks() {
		return failf("--verify needs the tasks to check, as in `nadle build --verify`.")
	}
	result, err := inv.session.Verify(ctx, inv.line.Since)
	if result != nil {
		inv.reporter.Verification(result)
	}
	if err == nil && result != nil && len(result.Findings) > 0 {
		return failf("--verify found %d problem(s).", len(result.Findings))
	}
	return err
}
