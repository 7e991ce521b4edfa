package cache

import (
	"context"
	"path/filepath"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
	"github.com/nadle-go/nadle/worker/cache/internal/observed"
	"github.com/nadle-go/nadle/worker/cache/internal/outputs"
)

// LastObserved returns the inputs of a task's last observed run or hit in this checkout. It is nil if there was none.
func (c *Cache) LastObserved(taskID string) (inputs []protocol.ObservedInput) {
	list := readList(c.project.Cache.State(layout.Observed, key.NameOf(taskID)))
	if list == nil {
		return nil
	}
	for _, line := range list.Lines {
		input := protocol.ObservedInput{Path: line.Path, Use: protocol.UseRead}
		switch {
		case !line.IsInput(), line.How == observed.Above, line.How == observed.Gone:
			continue
		case line.How == observed.Program:
			input.Use = protocol.UseSearched
		case line.How == observed.Listed:
			input.Use = protocol.UseListed
		case line.Absent():
			input.Use = protocol.UseMissing
		case line.IsFolder():
			input.Use = protocol.UseEntered
		}
		// A path outside the project may be there a second time, as it is reached from the root.
		if filepath.IsAbs(line.Path) || filepath.IsLocal(line.Path) {
			inputs = append(inputs, input)
		}
	}
	return inputs
}

// ChangedSinceObserved returns the absolute paths that are no longer as a task's last observed run or hit had them.
func (c *Cache) ChangedSinceObserved(ctx context.Context, dispatch *protocol.Execute, env []string) []string {
	t := outputs.Of(c.project.Task(dispatch))
	if t.Compile() != nil {
		return nil
	}
	t.PeekHistory()
	in := observed.NewInspector(t.Task, env)
	in.Last, in.Own = in.Adopt(readList(t.Cache.State(layout.Observed, t.Name))), t.Own(ctx)
	return in.ChangedPaths(ctx)
}
