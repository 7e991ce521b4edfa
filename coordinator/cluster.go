package coordinator

import (
	"cmp"
	"context"

	"github.com/nadle-go/nadle/coordinator/internal/cluster"
	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/protocol"
)

// Cluster says which NATS server a cluster is on.
type Cluster struct {
	URL string
	// Name is the project's name there. The default is that of its root package.
	Name string
	// Creds is a NATS credentials file. CA, Cert and Key are PEM files for TLS.
	Creds, CA, Cert, Key string
}

// UseCluster makes Execute and Watch offer cacheable tasks to a cluster.
func (s *Session) UseCluster(ctx context.Context, c Cluster) error {
	bus, err := s.connect(ctx, c)
	if err != nil {
		return err
	}
	if !s.options.Cache {
		s.say(ctx, protocol.ChannelWarn, "Only cached tasks go to the cluster and the cache is off, so all tasks run here.")
	}
	s.runner.Use(cluster.Executor{Bus: bus, Checkout: s.checkout(ctx)})
	return nil
}

// Join runs other checkouts' tasks until ctx ends, and then finishes those that it has.
func (s *Session) Join(ctx context.Context, c Cluster) error {
	bus, err := s.connect(ctx, c)
	if err != nil {
		return err
	}
	defer bus.Close()
	reload := func(ctx context.Context) error { return s.load(ctx, nil) }
	return cluster.Machine{Bus: bus, Checkout: s.checkout(ctx), Reload: reload}.Serve(ctx)
}

func (s *Session) connect(ctx context.Context, c Cluster) (*cluster.Bus, error) {
	if c.Name = cmp.Or(c.Name, s.project.Name()); c.Name == "" {
		return nil, protocol.Failf(protocol.ConfigurationError,
			`A cluster knows a project by name. Set "name" in the root package.json, or pass --cluster-name.`)
	}
	return cluster.Connect(ctx, cluster.Config(c))
}

func (s *Session) checkout(ctx context.Context) cluster.Checkout {
	return cluster.Checkout{
		Runner: s.runner, Options: s.Options, Hurry: s.request.Hurry,
		Root: func() string { return s.project.Root },
		Describe: func(id string) (protocol.Execute, bool) {
			task, err := s.registry.Lookup(id, protocol.RootWorkspace)
			if err != nil || task.ID != id || task.Invalid != "" {
				return protocol.Execute{}, false
			}
			dispatch := s.dispatch(graph.Node{Task: task}, nil)
			dispatch.Neighbours = s.neighbours()(task)
			return dispatch, true
		},
		Upstream: func(ctx context.Context, task *protocol.Task) map[string]string {
			linked, _ := s.linkedFiles(task)
			return map[string]string{upstreamFiles: s.upstreamFilesOf(ctx, task), linkedFolders: linked}
		},
		Say: func(channel protocol.Channel, format string, args ...any) { s.say(ctx, channel, format, args...) },
	}
}
