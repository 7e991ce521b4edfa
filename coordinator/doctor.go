package coordinator

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache"
)

// CleanCache removes what the cache has stored, and nothing else in its folder.
func (s *Session) CleanCache(ctx context.Context) error {
	s.say(ctx, protocol.ChannelLog, "Cleaning cache at %s...", s.options.CacheDir)
	return cache.Open(s.project.Root, s.options).Clean()
}

// Doctor checks the project and writes nothing. The checks of the project and of
// the cache directory are always listed, the others only when they find something.
func (s *Session) Doctor(ctx context.Context) ([]protocol.Check, error) {
	checks := []protocol.Check{
		passed("Project resolved: %s package manager, %d workspace(s).", s.project.Manager, len(s.project.Workspaces)-1),
		checkCacheDir(s.options.CacheDir),
	}
	for _, task := range s.loaded.Tasks {
		switch {
		case task.Inputs != nil && task.Outputs == nil:
			checks = append(checks, warning("Task %s declares inputs but no outputs, so it is never cached.", task.Label))
		case task.Inputs == nil && task.Outputs != nil:
			checks = append(checks, warning("Task %s declares outputs but no inputs, so it is never cached.", task.Label))
		}
	}
	for _, task := range s.loaded.Tasks {
		if !task.Cacheable() || len(task.Outputs) == 0 {
			continue
		}
		if files, err := s.outputsOnDisk(ctx, task); err != nil {
			checks = append(checks, warning("%v", err))
		} else if len(files) == 0 {
			checks = append(checks, warning("Task %s has no existing declared outputs on disk; its cache cannot be trusted until it runs.", task.Label))
		}
	}
	return checks, context.Cause(ctx)
}

func checkCacheDir(dir string) protocol.Check {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, os.ErrNotExist):
		return passed("Cache directory not yet created at %s.", dir)
	case err != nil || !info.IsDir() || unix.Access(dir, unix.W_OK|unix.X_OK) != nil:
		return warning("Cache directory is not writable at %s.", dir)
	}
	return passed("Cache directory is writable at %s.", dir)
}

func (s *Session) outputsOnDisk(ctx context.Context, task *protocol.Task) ([]fileset.Entry, error) {
	outputs, err := s.declared(task, task.Outputs)
	if outputs == nil {
		return nil, err
	}
	entries, err := outputs.Walk(ctx, fileset.WalkOptions{Want: fileset.File | fileset.Link})
	return slices.Clip(entries), err
}

func passed(format string, args ...any) protocol.Check {
	return protocol.Check{Status: protocol.CheckOK, Message: fmt.Sprintf(format, args...)}
}

func warning(format string, args ...any) protocol.Check {
	return protocol.Check{Status: protocol.CheckWarning, Message: fmt.Sprintf(format, args...)}
}
