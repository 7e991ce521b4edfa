package cache

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
)

// InputsFingerprint stands for all that would be in the key of a task that is not cached, such as a service: its
// definition, its inputs as they are on disk, and its dependencies. env is as for Check.
func (c *Cache) InputsFingerprint(ctx context.Context, dispatch *protocol.Execute, env []string) (string, error) {
	t := c.project.Task(dispatch)
	if err := t.Compile(); err != nil {
		return "", err
	}
	own, err := t.InputsFingerprint(ctx, env)
	if err != nil {
		return UnknownFingerprint().String(), ctx.Err()
	}
	return Combine(ParseFingerprint(own), ParseFingerprint(FingerprintOf(dispatch.Dependencies))).String(), nil
}

// A service that declares no inputs is among a dispatch's Dependencies once more, with UndeclaredPrefix before its
// label and the fingerprint Undeclared. No entry is saved under a key that holds it, so the task always runs.
const (
	UndeclaredPrefix = "^undeclared:"
	Undeclared       = "undeclared"
)

// undeclaredService returns the label of such a service, or "".
func (e *Entry) undeclaredService() string {
	for _, name := range slices.Sorted(maps.Keys(e.task.Dispatch.Dependencies)) {
		if label, ok := strings.CutPrefix(name, UndeclaredPrefix); ok {
			return label
		}
	}
	return ""
}
