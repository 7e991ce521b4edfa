package cache

import (
	"context"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// changedPackages returns a lock file, or a record of the installation, that is no longer as the key has it, or "".
func (e *Entry) changedPackages() string {
	for _, then := range e.task.Dispatch.Packages.Files {
		var st unix.Stat_t
		if unix.Stat(then.Path, &st) != nil || uint64(stamp.Of(&st)) != then.Stamp && stamp.Sum(then.Path) != then.Sum {
			return then.Path
		}
	}
	return ""
}

// formerKey returns the key that the task had in the first format, or a zero one. It follows identify.
func (e *Entry) formerKey(ctx context.Context) key.Key {
	var locks []key.Input
	for _, path := range e.task.Dispatch.Packages.LockFiles {
		s, err := e.task.HashImplicit(ctx, e.task.Relative(path), nil)
		if err != nil {
			return key.Key{}
		}
		locks = append(locks, key.Input{Kind: s.Kind(), Path: s.Path, Sum: s.Sum})
	}
	return e.basis.Former(locks).Key()
}

// adoptFormer files an entry of the first format under the task's key, if the task still has that entry's key.
// The entry then serves no other key, so a later change of Node or of the installation is a miss.
func (e *Entry) adoptFormer(ctx context.Context) {
	entries := e.task.Entries
	if len(entries.Listed()) == 0 || e.task.LockErr != nil || slices.Contains(entries.Listed(), e.key) {
		return
	}
	if entry, _ := entries.Read(ctx, e.formerKey(ctx)); entry != nil && entry.KeyFormat == 0 {
		// If this fails, the task only runs again.
		_ = entries.Refile(ctx, entry, e.key, e.basis)
	}
}
