package snapshot

import (
	"maps"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script"
	"github.com/nadle-go/nadle/tasks/script/record"
)

// patch updates a snapshot by evaluating only the root and the workspaces whose code was edited. It reports whether
// that was safe: before and after the edit they share no module with another config, and no config changes global
// state. changed indexes the snapshot's current facts that differ from the stored ones in before.
func (r Request) patch(s *snapshot, before []record.Fact, changed []int) bool {
	edited := map[string]bool{}
	for _, i := range changed {
		if before[i].Use != record.Compiled || before[i].Mode != s.record.Facts[i].Mode {
			return false
		}
		edited[before[i].Path] = true
	}
	only := map[string]bool{}
	for id, modules := range s.record.Modules {
		if slices.ContainsFunc(modules, func(path string) bool { return edited[path] }) {
			only[id] = true
		}
	}
	if len(only) == 0 || only[protocol.RootWorkspace] || !independent(&s.record, only) {
		return false
	}
	load := r.Load
	load.Only = slices.Sorted(maps.Keys(only))
	// A failure is reported by the whole load that follows.
	part, err := r.evaluate(load)
	if err != nil || len(part.record.Unrecorded) > 0 || !part.unchanged() ||
		!mergeRecords(&s.record, &part.record, only) || !independent(&s.record, only) {
		return false
	}
	return mergeLoaded(s.loaded, part.loaded, load.Workspaces, only) == nil
}

// independent reports whether the configs of some workspaces and those of all others cannot affect one another.
func independent(r *record.Record, some map[string]bool) bool {
	theirs := map[string]bool{}
	for id := range some {
		for _, module := range r.Modules[id] {
			theirs[module] = true
		}
	}
	for id, modules := range r.Modules {
		if !some[id] && slices.ContainsFunc(modules, func(module string) bool { return theirs[module] }) {
			return false
		}
	}
	return !r.Entangled
}

// mergeRecords fails if the records disagree about a path. It keeps the facts that only the old code depended on,
// which at worst costs an evaluation.
func mergeRecords(whole, part *record.Record, only map[string]bool) bool {
	at := make(map[string]int, len(whole.Facts))
	for i, fact := range whole.Facts {
		at[fact.Path] = i
	}
	for _, fact := range part.Facts {
		i, known := at[fact.Path]
		if !known {
			whole.Facts = append(whole.Facts, fact)
			continue
		}
		old := &whole.Facts[i]
		sameDepth := (old.Use == record.Statted) == (fact.Use == record.Statted)
		if old.Mode != fact.Mode || sameDepth && !old.Same(&fact) {
			return false
		}
		if fact.Use > old.Use {
			*old = fact
		}
	}
	for id := range only {
		whole.Modules[id] = part.Modules[id]
	}
	whole.Variables = slices.Compact(slices.Sorted(slices.Values(slices.Concat(whole.Variables, part.Variables))))
	whole.Terminals = whole.Terminals || part.Terminals
	whole.AllVariables = whole.AllVariables || part.AllVariables
	whole.WorkingDir = whole.WorkingDir || part.WorkingDir
	whole.Entangled = whole.Entangled || part.Entangled
	return true
}

func mergeLoaded(whole, part *protocol.Loaded, all []protocol.WorkspaceConfig, only map[string]bool) (err error) {
	tasks := map[string][]*protocol.Task{}
	for _, task := range whole.Tasks {
		if !only[task.Workspace] {
			tasks[task.Workspace] = append(tasks[task.Workspace], task)
		}
	}
	for _, task := range part.Tasks {
		if only[task.Workspace] {
			tasks[task.Workspace] = append(tasks[task.Workspace], task)
		}
	}
	whole.Tasks = whole.Tasks[:0]
	for _, w := range all {
		whole.Tasks = append(whole.Tasks, tasks[w.ID]...)
	}
	for id := range only {
		whole.Sources[id] = part.Sources[id]
	}
	whole.Bundle, err = script.Patch(whole.Bundle, part.Bundle)
	return err
}
