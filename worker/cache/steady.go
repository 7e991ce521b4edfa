package cache

import (
	"context"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// inputsHeld reports whether the outputs are those of the key: whether no input
// changed, even for a while, since the key was computed.
func (e *Entry) inputsHeld(ctx context.Context, outputs []sighting) bool {
	if !e.dependenciesHeld(ctx) {
		e.sayf(protocol.ChannelInfo, "Task %s was not saved to the cache, since one of its dependencies changed while it ran.", e.label())
		return false
	}
	changed := func(path string) bool {
		e.sayf(protocol.ChannelInfo, "Task %s was not saved to the cache, since its input %s changed while it ran.", e.label(), e.cache.absolute(path))
		return false
	}
	for _, source := range e.dispatch.Sources {
		// The key has the file as it is now, and the task ran it as it was loaded.
		var st unix.Stat_t
		if unix.Stat(source, &st) != nil || st.Ctim.Nano() >= e.dispatch.LoadedAt.UnixNano() {
			return changed(e.cache.relative(source))
		}
	}
	before := e.inputs.files
	if !slices.ContainsFunc(before, isYoung) && !slices.ContainsFunc(e.inputs.consulted, isYoung) &&
		e.cache.compare(before) == nil && e.cache.compare(e.inputs.consulted) == nil {
		return true
	}
	after, err := e.scanInputs(ctx, byPath(before, asInput))
	if err != nil {
		return false
	}
	// A task may rewrite an input that is its output too, but only with the same
	// contents: its own change could not be told from an edit made meanwhile.
	formats := false
	for i := range before {
		then, now := &before[i], find(after.files, before[i].path)
		isOutput := find(outputs, then.path) != nil
		if now == nil || now.sum != then.sum || now.kind() != then.kind() || now.stamp != then.stamp && !isOutput {
			return changed(then.path)
		}
		formats = formats || isOutput
	}
	for i := range after.files {
		if path := after.files[i].path; find(before, path) == nil && (formats || find(outputs, path) == nil) {
			return changed(path)
		}
	}
	if folder := e.visitedFolder(after, outputs); folder != "" {
		return changed(folder)
	}
	if len(after.files) == len(before) {
		e.inputs = after
	} else {
		e.inputs.outgrown = true
	}
	return true
}

func isYoung(s sighting) bool { return s.young }

// visitedFolder returns a folder of inputs in which something came and went while the task
// ran, or "". Only the folder's stamp shows that, so anything else that is new in it counts
// as the cause instead. With a git declaration, what passed is taken for ignored.
func (e *Entry) visitedFolder(after inputScan, outputs []sighting) string {
	if e.declaresGit() {
		return ""
	}
	moved := func(then *sighting) bool {
		now := find(after.consulted, then.path)
		return now == nil || now.stamp != then.stamp
	}
	isNew := func(name string) bool {
		if then := find(e.inputs.consulted, name); then != nil {
			return moved(then)
		}
		var st unix.Stat_t
		return (find(e.inputs.files, name) == nil || find(outputs, name) != nil) &&
			unix.Lstat(e.cache.absolute(name), &st) == nil && isRecent(&st, e.inputs.began)
	}
	for i := range e.inputs.consulted {
		folder := &e.inputs.consulted[i]
		if kindOf(folder.farMode) != kindFolder || !moved(folder) || !e.cache.reads(e.cache.absolute(folder.path)) {
			continue
		}
		entries, _ := os.ReadDir(e.cache.absolute(folder.path))
		if !e.isScratch(folder.path, entries, outputs) &&
			!slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return isNew(path.Join(folder.path, entry.Name())) }) {
			return folder.path
		}
	}
	return ""
}

// isScratch reports whether a task is likely to change a folder in every run, with things that
// are no inputs, so that it would never be saved. Vite, Rollup and tsup put a temporary file
// beside their config, and an output folder may be made anew and stay empty.
func (e *Entry) isScratch(folder string, entries []os.DirEntry, outputs []sighting) bool {
	dir := e.cache.absolute(folder)
	if e.excludesIn(dir) {
		return true
	}
	if e.inputSet.Match(dir + "/any-name") {
		return false
	}
	return dir == e.dispatch.WorkingDir || len(entries) == 0 && find(outputs, folder) != nil ||
		slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return entry.Name() == "package.json" })
}

// excludesIn reports whether an exclusion names something right in a folder, as "!test/tmp-*" does in test.
func (e *Entry) excludesIn(dir string) bool {
	for _, declaration := range e.dispatch.Task.Inputs {
		for _, pattern := range declaration.Patterns {
			pattern, negated := strings.CutPrefix(pattern, "!")
			if pattern = strings.TrimSuffix(pattern, "/**"); negated && declaration.Type != protocol.DeclareEnv &&
				filepath.Dir(filepath.Join(e.dispatch.WorkingDir, pattern)) == dir {
				return true
			}
		}
	}
	return false
}
