package cache

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
)

// unmatched returns the input patterns of a task that select no file, and none that a task is going to write.
// A pattern may be declared for both files and folders, as YAML does, and then either may select one.
func (d *diagnoser) unmatched(ctx context.Context, reader int, task Placed) (patterns []string) {
	var matching []string
	for _, declaration := range task.Task.Inputs {
		for _, pattern := range declaration.Patterns {
			if declaration.Type == protocol.DeclareEnv || !selects(pattern) || slices.Contains(matching, pattern) {
				continue
			}
			if isOptional(task.WorkingDir, pattern) {
				continue
			}
			alone, id := patternAlone(task, declaration.Type, pattern)
			set, err := fileset.Declared(task.WorkingDir, alone)
			if err != nil || len(set.Bases()) == 0 {
				continue
			}
			if _, known := d.matched[id]; !known {
				options := fileset.WalkOptions{Want: index.NotFolders, Follow: true, Root: d.project.Root}
				found, err := d.project.Walk(ctx, set, options)
				d.matched[id] = err != nil || len(found) > 0
			}
			isOutput := func(e example) bool { return len(d.outputs.selecting(e.path)) > 0 }
			if d.matched[id] || slices.ContainsFunc(d.read[reader], set.Match) ||
				slices.ContainsFunc(expected(set, task.WorkingDir, alone), isOutput) {
				matching = append(matching, pattern)
			} else if !slices.Contains(patterns, pattern) {
				patterns = append(patterns, pattern)
			}
		}
	}
	return slices.DeleteFunc(patterns, func(pattern string) bool { return slices.Contains(matching, pattern) })
}

// isOptional reports whether a pattern is for env files in a folder that exists. Tools read those if there are any, so
// they are declared before anyone has made one.
func isOptional(dir, pattern string) bool {
	folder, name := filepath.Split(pattern)
	if !strings.HasPrefix(name, ".env") {
		return false
	}
	_, err := os.Stat(subpath.Resolve(dir, strings.TrimSuffix(folder, "**/")))
	return err == nil
}

// patternAlone returns one of a task's input patterns with the exclusions that go with it, and a name for that list.
// A pattern that starts outside the task's folder takes only the exclusions that do so too. The list then has the
// same name for every task that shares the pattern, and the disk is searched once.
func patternAlone(task Placed, kind protocol.DeclarationType, pattern string) ([]protocol.Declaration, string) {
	outside := func(pattern string) bool { return filepath.IsAbs(pattern) || strings.HasPrefix(pattern, "../") }
	var alone []protocol.Declaration
	var id []string
	add := func(kind protocol.DeclarationType, pattern, path string) {
		if !filepath.IsAbs(path) {
			path = filepath.Join(task.WorkingDir, path)
		}
		alone = append(alone, protocol.Declaration{Type: kind, Patterns: []string{pattern}})
		id = append(id, string(kind), path)
	}
	add(kind, pattern, pattern)
	for _, declaration := range task.Task.Inputs {
		for _, other := range declaration.Patterns {
			if declaration.Type != protocol.DeclareEnv && !selects(other) && (!outside(pattern) || outside(other[1:])) {
				add(declaration.Type, other, other[1:])
			}
		}
	}
	return alone, strings.Join(id, "\x00")
}
