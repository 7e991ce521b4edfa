package main

import (
	"context"

	"github.com/nadle-go/nadle/coordinator"
)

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
	return coordinator.Cluster{URL: url, Name: c.ClusterName, Creds: c.ClusterCreds, CA: c.ClusterCA, Cert: c.ClusterCert, Key: c.ClusterKey}
}
