package main

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
)

func (inv *invocation) list(context.Context) error {
	inv.reporter.List(inv.session.List())
	return nil
}

func (inv *invocation) listWorkspaces(context.Context) error {
	inv.reporter.Workspaces(inv.session.Workspaces())
	return nil
}

func (inv *invocation) cacheStats(context.Context) error {
	inv.reporter.CacheStats(inv.session.CacheStats())
	return nil
}

func (inv *invocation) graph(context.Context) error {
	// A program gets its document even if that is empty.
	if inv.needsTasks() && !inv.line.JSON {
		return nil
	}
	graph, err := inv.session.Graph()
	if err != nil {
		return err
	}
	if inv.line.Graph == "mermaid" {
		inv.reporter.Mermaid(graph)
	} else {
		inv.reporter.Tree(graph)
	}
	return nil
}

func (inv *invocation) explain(ctx context.Context) error {
	if inv.line.Explain == "" {
		inv.reporter.Logf(protocol.ChannelError, "`--explain` needs a task name, e.g. `nadle --explain build`.")
		return nil
	}
	names := inv.session.ToExplain(inv.line.Explain)
	if len(names) > 1 && inv.line.JSON {
		return failf("%s stands for %d tasks, and --json explains one. Please name it, such as %s.",
			inv.line.Explain, len(names), names[0])
	}
	for i, name := range names {
		explanation, err := inv.session.Explain(name)
		if err == nil && inv.line.Why {
			err = inv.session.ExplainCache(ctx, name, &explanation)
		}
		if err != nil {
			return err
		}
		if i > 0 {
			inv.reporter.Document([]byte("\n"))
		}
		inv.reporter.Explain(explanation)
	}
	return nil
}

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

func (inv *invocation) showConfig(context.Context) error {
	document, err := inv.session.ShowConfig(inv.line.ConfigKey)
	if err == nil {
		inv.reporter.Document(append(document, '\n'))
	}
	return err
}

func (inv *invocation) doctor(ctx context.Context) error {
	checks, err := inv.session.Doctor(ctx)
	if err != nil {
		return err
	}
	inv.reporter.Doctor(checks)
	for _, check := range checks {
		if check.Status == protocol.CheckError {
			return failf("Doctor found an error: %s", check.Message)
		}
	}
	return nil
}
