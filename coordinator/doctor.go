package coordinator

import (
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/coordinator/internal/snapshot"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
	"github.com/nadle-go/nadle/worker/sandbox"
)

// CleanCache removes what the cache has stored, and nothing else in its folder.
func (s *Session) CleanCache(ctx context.Context) error {
	s.say(ctx, protocol.ChannelLog, "Cleaning cache at %s...", s.options.CacheDir)
	return s.cache.Clean()
}

// Doctor checks the project and writes nothing. The checks of the project and of
// the cache directory are always listed, the others only when they find something.
func (s *Session) Doctor(ctx context.Context) ([]protocol.Check, error) {
	checks := []protocol.Check{
		passed("Project resolved: %s package manager, %d workspace(s).", s.project.Manager, len(s.project.Workspaces)-1),
		checkCacheDir(s.options.CacheDir),
	}
	if s.options.Sandbox != nil {
		checks = append(checks, sandbox.Checks(ctx, s.project.Root)...)
	}
	for _, task := range s.tasks {
		switch {
		case task.Inputs != nil && task.Outputs == nil:
			checks = append(checks, warning("Task %s declares inputs but no outputs, so it is never cached.", task.Label))
		case task.Inputs == nil && task.Outputs != nil:
			checks = append(checks, warning("Task %s declares outputs but no inputs, so it is never cached.", task.Label))
		}
	}
	for _, finding := range snapshot.Findings(s.loaded, s.project.Root) {
		checks = append(checks, warning("%s", finding))
	}
	declared, err := s.checkDeclarations(ctx)
	return append(checks, declared...), err
}

// checkDeclarations compares the tasks' inputs and outputs with the disk and with one another.
func (s *Session) checkDeclarations(ctx context.Context) (checks []protocol.Check, err error) {
	tasks := s.tasks
	placed := make([]cache.Placed, len(tasks))
	for i, task := range tasks {
		placed[i] = cache.Placed{Task: task, WorkingDir: s.workingDir(task)}
		for _, declarations := range [][]protocol.Declaration{task.Inputs, task.Outputs} {
			if _, err := s.declared(task, declarations); err != nil {
				checks = append(checks, warning("%v", err))
			}
		}
	}
	diagnosis, err := s.cache.Diagnose(ctx, placed)
	if err != nil {
		return nil, err
	}
	for _, i := range diagnosis.Unbuilt {
		checks = append(checks, warning(
			"Task %s has no existing declared outputs on disk; its cache cannot be trusted until it runs.", tasks[i].Label))
	}
	for _, c := range diagnosis.Overlaps {
		checks = append(checks, warning("Tasks %s and %s have overlapping outputs at %s, so each can overwrite the other's.",
			tasks[c.First].Label, tasks[c.Second].Label, c.Path))
	}
	needs := s.registry.Needs(s.options.ImplicitDependencies)
	for _, c := range diagnosis.Reads {
		if reader, writer := tasks[c.First], tasks[c.Second]; !needs(reader, writer) {
			checks = append(checks, warning("Task %s has outputs of %s among its inputs at %s, but does not depend on it.",
				reader.Label, writer.Label, c.Path))
		}
	}
	return checks, nil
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

func passed(format string, args ...any) protocol.Check {
	return protocol.Check{Status: protocol.CheckOK, Message: fmt.Sprintf(format, args...)}
}

func warning(format string, args ...any) protocol.Check {
	return protocol.Check{Status: protocol.CheckWarning, Message: fmt.Sprintf(format, args...)}
}
