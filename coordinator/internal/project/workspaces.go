package project

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/nadle-go/nadle/tasks/fileset"
)

const skipInstalled = "!**/node_modules"

// findWorkspaces uses the workspace cache in cacheDir, unless that is empty.
func (p *Project) findWorkspaces(
	ctx context.Context, cacheDir string, stats *fileset.Stats, readOnly bool,
) ([]*Workspace, error) {
	if len(p.patterns) == 0 {
		return nil, nil
	}
	set, err := fileset.Compile(p.Root, append([]string{skipInstalled}, p.patterns...), fileset.Options{})
	if err != nil {
		return nil, configErrorf("Cannot use the workspace patterns of %s: %v", p.Root, err)
	}
	entries, err := set.Walk(ctx, fileset.WalkOptions{Want: fileset.Folder | fileset.Link, Follow: true})
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e fileset.Entry) bool {
		return e.Target != fileset.Folder || e.Path == p.Root
	})

	known := openWorkspaceCache(cacheDir, p.Root, len(entries), stats)
	workspaces := make([]*Workspace, len(entries))
	// Of several errors, the first folder's is reported, whichever came first in time.
	failures := make([]error, len(entries))
	var readers errgroup.Group
	for share, from := max(16, len(entries)/runtime.GOMAXPROCS(0)+1), 0; from < len(entries); from += share {
		readers.Go(func() error {
			for i := from; i < min(from+share, len(entries)) && ctx.Err() == nil; i++ {
				workspaces[i], failures[i] = p.readWorkspace(entries[i].Path, known, i)
			}
			return nil
		})
	}
	_ = readers.Wait()
	if err := cmp.Or(context.Cause(ctx), cmp.Or(failures...)); err != nil {
		return nil, err
	}
	if !readOnly {
		known.save()
	}
	workspaces = slices.DeleteFunc(workspaces, func(w *Workspace) bool { return w == nil })
	slices.SortFunc(workspaces, func(a, b *Workspace) int { return Compare(a.Path, b.Path) })
	return workspaces, nil
}

// readWorkspace returns nil for a folder that is not a package. i is its position in the workspace cache.
func (p *Project) readWorkspace(dir string, known *workspaceCache, i int) (*Workspace, error) {
	relative := p.relative(dir)
	id := strings.ReplaceAll(relative, "/", ":")
	w := &Workspace{ID: id, Label: id, Path: relative, Dir: dir}
	m := known.lookUp(i, dir)
	if m.manifest != nil {
		w.Manifest = manifestOf(dir+"/"+manifestName, m.manifest)
		if m.config != "" {
			w.ConfigFile = dir + "/" + m.config
		}
		return w, nil
	}
	err := p.checkReadable(filepath.Join(dir, manifestName), filepath.Join(dir, yamlConfig))
	if err != nil {
		return nil, err
	}
	if w.Manifest, err = readManifest(dir); w.Manifest == nil {
		return nil, err
	}
	var linked bool
	// A config that is a link is not cached, since its target can change while the folder's stamp stays.
	if w.ConfigFile, linked = findConfig(dir); !linked {
		m.dir, m.config, m.manifest = dir, strings.TrimPrefix(w.ConfigFile, dir+"/"), w.Manifest.Text
		known.add(i, m)
	}
	return w, nil
}

// findConfig also reports whether one of the names that it tried is a link.
func findConfig(dir string) (file string, linked bool) {
	for _, extension := range []string{"js", "mjs", "ts", "mts", "yaml"} {
		file = filepath.Join(dir, "nadle.config."+extension)
		info, err := os.Lstat(file)
		if err != nil {
			continue
		}
		linked = linked || info.Mode().Type() == os.ModeSymlink
		if info.Mode().IsRegular() || isFile(file) {
			return file, linked
		}
	}
	return "", linked
}
