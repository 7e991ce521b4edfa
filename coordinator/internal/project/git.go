package project

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os/exec"
	"path"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// ChangedSince returns the ids of the workspaces that hold a tracked file which
// differs from the git ref. A file that moved counts in both places.
func (p *Project) ChangedSince(ctx context.Context, ref string) (map[string]bool, error) {
	if _, err := p.git(ctx, "rev-parse", "--show-toplevel"); err != nil {
		return nil, cmp.Or[error](context.Cause(ctx),
			protocol.Failf(protocol.ConfigurationError, "Cannot determine the git repository for --since: %v", err))
	}
	// The ref stands where git can take it for neither an option nor a path.
	names, err := p.git(ctx, "diff", "--name-only", "-z", "--no-renames", "--relative", "--end-of-options", ref, "--")
	if err != nil {
		return nil, cmp.Or[error](context.Cause(ctx),
			protocol.Failf(protocol.ConfigurationError, `git diff against "%s" failed: %v`, ref, err))
	}
	changed := map[string]bool{}
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == 0 }) {
		changed[p.owner(path.Clean(name)).ID] = true
	}
	return changed, nil
}

// git returns a command's output. Its error is what git said, if it said anything.
func (p *Project) git(ctx context.Context, args ...string) (string, error) {
	command := exec.CommandContext(ctx, "git", args...)
	command.Dir = p.Root
	command.WaitDelay = time.Second
	output, err := command.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && len(exit.Stderr) > 0 {
		err = errors.New(string(bytes.TrimSpace(exit.Stderr)))
	}
	return string(output), err
}
