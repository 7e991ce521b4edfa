package cache

import (
	"context"
	"io"
	"os"
	"path/filepath"

	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// copyFromWorktree gives this cache the entry of the key, if it has none and another git work tree has one. The
// entry travels as an artifact, so it is checked as a remote one is, and nothing is written in the other work tree.
func (e *Entry) copyFromWorktree(ctx context.Context) {
	t := e.task
	if t.LockErr != nil || len(t.Worktrees()) == 0 {
		return
	}
	if _, err := os.Lstat(t.Entries.Dir(e.key)); err == nil {
		return
	}
	for _, root := range t.Worktrees() {
		other := &layout.Folder{Path: filepath.Join(root, t.Relative(t.Cache.Path))}
		held, err := store.Hold(other, t.Dispatch.Task.ID, e.key.String())
		if err != nil {
			continue
		}
		// An entry that git tracks came with a branch, and anybody may have written it.
		ignores := fileset.NewIgnores(root, nil)
		local := ignores.Ignored(other.EntryDir(t.Name, e.key), true) && ignores.Err() == nil
		copied := local && e.receive(ctx, held) == nil
		held.Release()
		if copied {
			return
		}
	}
}

func (e *Entry) receive(ctx context.Context, held *store.Held) error {
	entries := e.task.Entries
	reader, writer := io.Pipe()
	exported := make(chan struct{})
	go func() {
		defer close(exported)
		writer.CloseWithError(held.Export(ctx, writer))
	}()
	defer func() { _ = os.RemoveAll(entries.Staging()) }()
	_, err := e.task.Receive(ctx, reader, e.key, e.basis)
	_ = reader.Close()
	<-exported
	if err != nil {
		return err
	}
	// The outputs on disk are still those of the entry that was the latest.
	latest, _ := entries.Load(ctx)
	if err := entries.Publish(e.key); err != nil {
		return err
	}
	return entries.SetLatest(ctx, latest)
}
