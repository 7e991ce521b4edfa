package main

import (
	"cmp"
	"context"
	"syscall"

	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/protocol"
)

func (inv *invocation) execute(ctx context.Context) error {
	if !inv.session.HasTasks() && inv.reporter.Interactive() {
		if err := inv.pick(ctx); err != nil {
			return err
		}
	}
	if inv.needsTasks() {
		return nil
	}
	if err := inv.checkPurpose(); err != nil {
		return err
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

func (inv *invocation) watch(ctx context.Context) error {
	if inv.needsTasks() {
		return nil
	}
	if err := inv.useCluster(ctx); err != nil {
		return err
	}
	if err := cmp.Or(inv.session.Watch(ctx), context.Cause(ctx)); !asksToStop(err) {
		return err
	}
	return nil
}

// asksToStop reports whether err is SIGINT or SIGTERM, the normal ways to end --watch and --join.
func asksToStop(err error) bool {
	failure := protocol.AsFailure(err)
	return failure != nil && failure.Type == interruptedError &&
		(failure.Code == signalBase+int(syscall.SIGINT) || failure.Code == signalBase+int(syscall.SIGTERM))
}

func (inv *invocation) join(ctx context.Context) error {
	return inv.session.Join(ctx, inv.line.cluster(inv.line.Join))
}

func (inv *invocation) useCluster(ctx context.Context) error {
	if inv.line.Cluster == "" {
		return nil
	}
	return inv.session.UseCluster(ctx, inv.line.cluster(inv.line.Cluster))
}

func (c *commandLine) cluster(url string) coordinator.Cluster {
	return coordinator.Cluster{
		URL: url, Name: c.ClusterName, Creds: c.ClusterCreds, CA: c.ClusterCA, Cert: c.ClusterCert, Key: c.ClusterKey,
	}
}

func (inv *invocation) cleanCache(ctx context.Context) error { return inv.session.CleanCache(ctx) }
