package main

import "context"

func (inv *invocation) execute(ctx context.Context) error {
	if !inv.session.HasTasks() && inv.reporter.Interactive() {
		if err := inv.pick(ctx); err != nil {
			return err
		}
	}
	if inv.needsTasks() {
		return nil
	}
	if err := inv.useCluster(ctx); err != nil {
		return err
	}
	return inv.session.Execute(ctx, inv.line.Since)
}

func (inv *invocation) pick(ctx context.Context) error {
	tasks := inv.session.Tasks()
	if len(tasks) == 0 {
		return nil
	}
	ids, err := inv.reporter.Pick(ctx, tasks)
	if err != nil || len(ids) == 0 {
		return err
	}
	return inv.session.Select(ids)
}
