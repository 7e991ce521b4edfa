package cluster

import (
	"context"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// clearOldOutputs removes the task's outputs of earlier runs, which would otherwise be sent back with the new ones.
// It keeps those that a task may read, unless the coordinator has none either. It reports whether none is left.
func (t *remoteTask) clearOldOutputs(ctx context.Context, dispatch *protocol.Execute) bool {
	store := t.Runner.Cache()
	if !store.HasOutputs(ctx, dispatch) {
		return true
	}
	if !t.grant.Clean && (t.grant.Shared || readsItsOutputs(ctx, t.Root(), dispatch)) {
		return false
	}
	if err := store.ClearOutputs(ctx, dispatch); err != nil {
		t.Say(protocol.ChannelWarn, "Task %s starts with old outputs in place: %v", t.grant.Task, err)
	}
	return !store.HasOutputs(ctx, dispatch)
}

// readsItsOutputs reports whether one of a task's outputs is an input of it too, or may be.
func readsItsOutputs(ctx context.Context, root string, dispatch *protocol.Execute) bool {
	outputs, err := fileset.Declared(dispatch.WorkingDir, dispatch.Task.Outputs)
	if err != nil || slices.ContainsFunc(dispatch.Implicit, outputs.Match) {
		return true
	}
	inputs, err := fileset.Declared(dispatch.WorkingDir, dispatch.Task.Inputs)
	if err != nil {
		return true
	}
	found, err := inputs.Walk(ctx, fileset.WalkOptions{Want: fileset.File | fileset.Link, Root: root, Produced: outputs})
	return err != nil || slices.ContainsFunc(found, func(input fileset.Entry) bool { return outputs.Match(input.Path) })
}

// overlapping returns the ids of the tasks whose outputs may lie among those of another in the plan.
func overlapping(plan run.Plan) map[string]bool {
	writers := map[string][]string{}
	for i, scheduled := range plan.Tasks {
		// A task whose declarations are malformed fails before it writes.
		if outputs, err := fileset.Declared(plan.Dispatch(i).WorkingDir, scheduled.Task.Outputs); err == nil {
			for _, base := range outputs.Bases() {
				writers[base] = append(writers[base], scheduled.Task.ID)
			}
		}
	}
	shared := map[string]bool{}
	for base, below := range writers {
		for path, last := base, ""; path != last; path, last = filepath.Dir(path), path {
			if above := writers[path]; len(above) > 1 || len(above) == 1 && !slices.Equal(above, below) {
				for _, id := range slices.Concat(above, below) {
					shared[id] = true
				}
			}
		}
	}
	return shared
}
