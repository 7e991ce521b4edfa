package cache

import (
	"cmp"
	"context"
	"io/fs"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/observed"
)

// Footprint compares what was seen of the task's attempts with its declarations. env is the task's environment.
func (e *Entry) Footprint(ctx context.Context, seen observe.Result, env []string) *protocol.Footprint {
	t, footprint := e.task, &protocol.Footprint{Incomplete: seen.Incomplete}
	inputs, err := e.realInputs(ctx)
	places := observed.NewInspector(t.Task, env)
	add := func(path string, read, written bool) {
		if (read || written) && !places.IsCache(path) {
			footprint.Files = append(footprint.Files, protocol.FileUse{
				Path: t.Relative(path), Read: read, Written: written, Input: inputs[path],
				Output: t.OutputSet.Match(path) || t.OutputSet.Excludes(path, false), Ignored: t.InputSet.Excludes(path, false),
			})
		}
	}
	for _, a := range seen.Accesses {
		if !subpath.Within(t.Root, a.Path) {
			continue
		}
		var now unix.Stat_t
		written := a.Uses&observe.Write != 0 && unix.Lstat(a.Path, &now) == nil && index.StampOf(&now) != a.Stamp
		kind := observe.KindOf(uint32(now.Mode))
		read := a.Before == observe.File && a.First&(observe.Read|observe.Run) != 0
		add(a.Path, read, written && (kind == observe.File || kind == observe.Link))
		if written && kind == observe.Folder && a.Uses&observe.Move != 0 {
			// The folder has come with all that is in it.
			err = cmp.Or(err, filepath.WalkDir(a.Path, func(path string, entry fs.DirEntry, err error) error {
				add(path, false, err == nil && !entry.IsDir())
				return err
			}))
		}
	}
	if err != nil {
		footprint.Incomplete = "its files cannot be read: " + err.Error()
	}
	return footprint
}

// realInputs returns the declared and implicit input files as an observer names them: absolute, and without links.
func (e *Entry) realInputs(ctx context.Context) (map[string]bool, error) {
	scan, err := e.task.ScanInputs(ctx, e.task.Earlier)
	inputs := map[string]bool{}
	for _, file := range scan.Files {
		if path, err := filepath.EvalSymlinks(e.task.Absolute(file.Path)); err == nil {
			inputs[path] = true
		}
	}
	return inputs, err
}
