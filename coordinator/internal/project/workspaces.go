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

	"github.com/nadle-go/nadle/internal/packagefile"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// findWorkspaces searches again while the workspaces that it finds list further ones.
func (p *Project) findWorkspaces(ctx context.Context, stats *fileset.Stats) ([]*Workspace, error) {
	for len(p.patterns) > 0 {
		workspaces, err := p.search(ctx, stats)
		if err != nil {
			return nil, err
		}
		nested, err := p.nestedPatterns(workspaces)
		nested = slices.DeleteFunc(nested, func(pattern string) bool { return slices.Contains(p.patterns, pattern) })
		if len(nested) == 0 {
			return workspaces, err
		}
		p.patterns = append(p.patterns, nested...)
	}
	return nil, nil
}

// search reads the folders that the patterns select, through the workspace cache.
func (p *Project) search(ctx context.Context, stats *fileset.Stats) ([]*Workspace, error) {
	search, drop := p.applyExclusions(p.patterns)
	set, err := fileset.Compile(p.Root, search, fileset.Options{})
	dropped, dropErr := fileset.Compile(p.Root, drop, fileset.Options{Dot: true})
	if err := cmp.Or(err, dropErr); err != nil {
		return nil, configErrorf("Cannot use the workspace patterns of %s: %v", p.Root, err)
	}
	entries, err := set.Walk(ctx, fileset.WalkOptions{Want: fileset.Folder | fileset.Link, Follow: true})
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e fileset.Entry) bool {
		return e.Target != fileset.Folder || e.Path == p.Root || drop != nil && dropped.Match(e.Path+"/"+manifestName)
	})

	known := openWorkspaceCache(p.cacheDir, p.Root, len(entries), stats)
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
	if !p.readOnly {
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
	m, whole := known.lookUp(i, dir)
	if whole {
		w.Manifest = manifestOf(dir+"/"+manifestName, m.manifest)
		if m.config != "" {
			w.ConfigFile = dir + "/" + m.config
		}
		return w, nil
	}
	// One listing costs fewer system calls than a look for each file. Without one, the reads say what is wrong.
	var present map[string]bool
	if entries, err := os.ReadDir(dir); err == nil {
		present = make(map[string]bool, len(entries))
		for _, entry := range entries {
			present[entry.Name()] = true
		}
	}
	file := dir + "/" + manifestName
	form := slices.IndexFunc(packagefile.Names(), func(name string) bool { return present[name] })
	if form > 0 && p.Manager == "pnpm" {
		file = dir + "/" + packagefile.Names()[form]
	}
	err := p.checkReadable(file, filepath.Join(dir, yamlConfig))
	if err != nil {
		return nil, err
	}
	if m.manifest != nil {
		w.Manifest = manifestOf(file, m.manifest)
	} else if w.Manifest, err = readManifestFile(file); w.Manifest == nil {
		return nil, err
	}
	for _, name := range lockFiles() {
		if present[name] {
			w.lockFiles = append(w.lockFiles, dir+"/"+name)
		}
	}
	for _, name := range versionFiles() {
		if present[name] {
			w.versionFiles = append(w.versionFiles, name)
		}
	}
	var linked bool
	w.ConfigFile, linked = findConfig(dir, present)
	// Only the usual folder is cached. The target of a linked config can change while the folder's stamp stays.
	if !linked && w.lockFiles == nil && w.versionFiles == nil && filepath.Base(file) == manifestName {
		m.dir, m.config, m.manifest = dir, strings.TrimPrefix(w.ConfigFile, dir+"/"), w.Manifest.Text
		known.add(i, m)
	}
	return w, nil
}

// findConfig also reports whether one of the names that it tried is a link. It tries only those that are
// present, unless that is nil.
func findConfig(dir string, present map[string]bool) (file string, linked bool) {
	for _, extension := range []string{"js", "mjs", "ts", "mts", "yaml"} {
		if present != nil && !present["nadle.config."+extension] {
			continue
		}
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
