package main

import (
	"cmp"
	"context"
	"syscall"

	"github.com/nadle-go/nadle/coordinator"
	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
)

func (inv *invocation) execute(ctx context.Context) error {
	if !inv.session.HasTasks() && inv.reporter.Interactive() {
		if err := inv.pick(ctx); err != nil {
			return err
		}
	}
	if inv.needsTasks() {
		return inv.line.unusedParam()
	}
	if err := inv.checkPurpose(); err != nil {
		return err
	}
	if err := inv.useCluster(ctx); err != nil {
		return err
	}
	return inv.session.Execute(ctx, inv.line.Since)
}

// unusedParam fails a run without tasks if it was given a NAME=value word, which may have been meant as a task.
func (c *commandLine) unusedParam() error {
	if _, assignments := taskparam.Split(c.tasks); len(assignments) > 0 {
		return protocol.Failf(protocol.ConfigurationError, "%q sets a param, but there is no task to run.", assignments[0])
	}
	return nil
}

// needsNoDecision reports whether execute would go straight to the tasks.
func (c *commandLine) needsNoDecision() bool {
	names, _ := taskparam.Split(c.tasks)
	return len(names) > 0 && len(c.Exclude) == 0 && c.purpose == "" && c.Cluster == ""
}

// executeAtOnce loads the project and executes its tasks in one call, which is faster than two.
func (inv *invocation) executeAtOnce(opened func()) error {
	request, err := inv.request(inv.listen, "execute")
	if err != nil {
		return err
	}
	defer inv.open.Store(nil)
	err = coordinator.SetUpProcess().Execute(inv.ctx, request, inv.line.Since, func(s *coordinator.Session) {
		inv.session = s
		inv.open.Store(s)
		opened()
	})
	return inv.withCause(err)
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
		return inv.line.unusedParam()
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
