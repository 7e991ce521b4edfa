package worker

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/tasks/gohost"
	"github.com/nadle-go/nadle/tasks/plugin"
	"github.com/nadle-go/nadle/worker/supervise"
)

// plugins holds a worker's idle Go plugins. A function task may call one several
// times at once, and then each call has a process.
type plugins struct {
	mu   sync.Mutex
	idle []*runningPlugin
}

type runningPlugin struct {
	*gohost.Host
	path string
	// binary is the file's stamp from when the process started. A task may build the plugin again.
	binary stamp.Stamp
}

// take returns a process for the plugin at path, which the caller must put back.
func (p *plugins) take(s *services, path string) (*runningPlugin, error) {
	path = subpath.Resolve(s.dir, path)
	var st unix.Stat_t
	statErr := fileset.Stat(unix.AT_FDCWD, path, &st, 0)
	for running := p.pop(path); running != nil; running = p.pop(path) {
		if running.Reusable() && statErr == nil && running.binary == stamp.Of(&st) {
			return running, nil
		}
		s.Retire(running.PID())
	}
	if statErr != nil {
		return nil, fmt.Errorf("cannot start the plugin: stat %s: %w", path, statErr)
	}
	host, err := plugin.Launch(s, path, s.worker.env)
	if err != nil {
		return nil, err
	}
	return &runningPlugin{Host: host, path: path, binary: stamp.Of(&st)}, nil
}

func (p *plugins) pop(path string) *runningPlugin {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.idle, func(running *runningPlugin) bool { return running.path == path })
	if i < 0 {
		return nil
	}
	running := p.idle[i]
	p.idle = slices.Delete(p.idle, i, i+1)
	return running
}

func (p *plugins) put(s *services, running *runningPlugin, reuse bool) {
	if !reuse || !running.Reusable() || s.Oversized(running.PID()) {
		s.Retire(running.PID())
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = append(p.idle, running)
}

// call serves a .run() from a Node host, inside that host's attempt.
func (p *plugins) call(ctx context.Context, s *services, c tasks.Context, invocation tasks.Invocation) error {
	// A process gets its terminal when it starts, and has the keyboard until it ends.
	if s.HasTerminal() {
		p.retireAll(s)
	}
	running, err := p.take(s, invocation.Plugin)
	if err != nil {
		return err
	}
	defer p.put(s, running, !s.HasTerminal())
	_, err = running.Call(ctx, c, invocation)
	return err
}

// prepare starts the plugin before the attempt, so that its timeout does not count the start.
func (p *plugins) prepare(ctx context.Context, s *services, invocation tasks.Invocation, fresh bool) (body, error) {
	var running *runningPlugin
	if fresh {
		p.retireAll(s)
	}
	if err := s.Run(ctx, supervise.Attempt{Loading: true, Limits: s.limits, Body: func(context.Context) (err error) {
		running, err = p.take(s, invocation.Plugin)
		return err
	}}); err != nil {
		return body{}, err
	}
	return body{
		host: running.PID(),
		run: func(ctx context.Context) error {
			_, err := running.Call(ctx, s, invocation)
			return err
		},
		release: func() { p.put(s, running, !fresh) },
	}, nil
}

func (p *plugins) retireAll(s *services) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, running := range p.idle {
		s.Retire(running.PID())
	}
	p.idle = nil
}
