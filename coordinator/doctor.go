package coordinator

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/coordinator/internal/project"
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
	manager := "no"
	if slices.ContainsFunc(s.project.Workspaces, func(w *project.Workspace) bool { return w.Manifest != nil }) {
		manager = s.project.Manager
	}
	checks := []protocol.Check{
		passed("Project resolved: %s package manager, %d workspace(s).", manager, len(s.project.Workspaces)-1),
		checkCacheDir(s.options.CacheDir),
	}
	if s.options.Sandbox != nil {
		checks = append(checks, sandbox.Checks(ctx, s.project.Root)...)
	}
	checks = append(checks, s.checkObserving()...)
	var found findings
	for _, task := range s.tasks {
		const never = "Task %s declares %s, so it is never cached."
		switch {
		case task.Inputs != nil && task.Outputs == nil:
			found.add("no outputs", fmt.Sprintf(never, task.Label, "inputs but no outputs"), task.Label)
		case task.Inputs == nil && task.Outputs != nil:
			found.add("no inputs", fmt.Sprintf(never, task.Label, "outputs but no inputs"), task.Label)
		}
	}
	for _, finding := range snapshot.Findings(s.loaded, s.project.Root) {
		found.add("snapshot "+finding.Action, finding.String(), finding.Config)
	}
	s.checkWorkspaces(ctx, &found)
	s.checkDefaults(&found)
	err := s.checkDeclarations(ctx, &found)
	return append(checks, found.checks()...), err
}

// checkDeclarations compares the tasks' inputs and outputs with the disk and with one another.
func (s *Session) checkDeclarations(ctx context.Context, found *findings) error {
	tasks := s.tasks
	placed := make([]cache.Placed, len(tasks))
	for i, task := range tasks {
		placed[i] = cache.Placed{Task: task, WorkingDir: s.workingDir(task)}
		for _, declarations := range [][]protocol.Declaration{task.Inputs, task.Outputs} {
			if _, err := s.declared(task, declarations); err != nil {
				found.add(strings.Replace(err.Error(), "Task "+task.Label, "", 1), err.Error(), task.Label)
			}
		}
	}
	diagnosis, err := s.cache.Diagnose(ctx, placed)
	if err != nil {
		return err
	}
	for _, i := range slices.DeleteFunc(diagnosis.Unbuilt, func(i int) bool { return protocol.Auto(tasks[i].Outputs) }) {
		const unbuilt = "Task %s has no existing declared outputs on disk; its cache cannot be trusted until it runs."
		found.add(unbuilt, fmt.Sprintf(unbuilt, tasks[i].Label), tasks[i].Label)
	}
	for _, u := range diagnosis.Unmatched {
		const unmatched = "Task %s has the input pattern %q, which matches no file from %s."
		label := tasks[u.Task].Label
		// A pattern from the root starts with as many ".." as its workspace is deep.
		cause := unmatched + path.Clean("/"+u.Pattern)
		found.add(cause, fmt.Sprintf(unmatched, label, u.Pattern, placed[u.Task].WorkingDir), label)
	}
	// Conflicts have one cause if they are about the same output, in whichever workspace.
	conflict := func(format string, c cache.Conflict) {
		first, second := tasks[c.First].Label, tasks[c.Second].Label
		output := strings.TrimPrefix(c.Output, placed[c.Second].WorkingDir)
		found.add(format+output, fmt.Sprintf(format, first, second, c.Path), first, second)
	}
	for _, c := range diagnosis.Overlaps {
		conflict("Tasks %s and %s have overlapping outputs at %s, so each can overwrite the other's.", c)
	}
	needs := s.registry.Needs(s.options.ImplicitDependencies)
	for _, c := range diagnosis.Reads {
		const reads = "Task %s has outputs of %s among its inputs at %s, but does not depend on it."
		switch {
		case needs(tasks[c.First], tasks[c.Second]):
		case c.Unignored:
			conflict(reads+" Git does not ignore them.", c)
		default:
			conflict(reads, c)
		}
	}
	return nil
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
