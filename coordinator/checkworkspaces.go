package coordinator

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// checkWorkspaces finds the configs that no run reads, the imports of Go modules that no link covers, and the lock
// files of a monorepo that count whole.
func (s *Session) checkWorkspaces(ctx context.Context, found *findings) {
	p := s.project
	for _, file := range p.Packages().Whole {
		name, _ := filepath.Rel(p.Root, file)
		if len(p.Workspaces) > 1 {
			const whole = "%s counts whole, so any change to it runs every task again: %s."
			found.add(file, fmt.Sprintf(whole, name, p.WhyWhole(file)), name)
		}
	}
	dirs := map[string]bool{}
	for _, w := range p.Workspaces {
		dirs[w.Dir] = true
		for _, imported := range p.UnlinkedImports(w) {
			const unlinked = "The Go module at %s imports the one at %s without requiring it, so a change there goes " +
				"unnoticed. Add it to go.mod or to links."
			found.add("unlinked "+w.ID, fmt.Sprintf(unlinked, w.Path, imported.Path), imported.Path)
		}
	}
	patterns := []string{"**/nadle.config.{js,mjs,ts,mts,yaml,yml}", "!**/{node_modules,testdata,vendor}"}
	set, err := fileset.Compile(p.Root, patterns, fileset.Options{})
	if err != nil {
		return
	}
	// A folder that cannot be read holds no config that anyone misses.
	entries, _ := set.Walk(ctx, fileset.WalkOptions{Want: fileset.File})
	for _, entry := range entries {
		var warning string
		switch dir := filepath.Dir(entry.Path); {
		case filepath.Ext(entry.Path) == ".yml" && entry.Path != p.Workspaces[0].ConfigFile:
			warning = "%s is not read. Rename it to nadle.config.yaml."
		case !dirs[dir] && project.ConfigIn(dir) == entry.Path:
			warning = "%s belongs to no workspace, so this project ignores it. Add its folder to the workspaces."
		default:
			continue
		}
		file, _ := filepath.Rel(p.Root, entry.Path)
		found.add(warning, fmt.Sprintf(warning, file), file)
	}
}
