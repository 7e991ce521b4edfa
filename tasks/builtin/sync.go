package builtin

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

var _ = register("SyncTask", "Makes a folder hold exactly the selected files.", (*call).sync, func() members {
	return append(mappingOptions(),
		shape.Optional("preserve", shape.Words(), "Patterns, relative to into, of files that are never deleted."))
})

func (c *call) sync() error {
	m := c.readMapping()
	preserve := c.fromRoot(m.into, c.options.texts("preserve"))
	p, err := c.makePlan(m)
	if err != nil {
		return err
	}
	matcher, err := fileset.Any(preserve...)
	if err != nil {
		return err
	}
	preserved := preservation{patterns: matcher, plain: preserve}
	if !p.anyExists {
		c.logf(protocol.ChannelWarn, "No source exists, so nothing is deleted from '%s'.", p.into)
		return nil
	}
	if err := c.checkMirror(p, m.from, preserved); err != nil {
		return err
	}
	obstacles, others, err := c.extraneous(p, preserved)
	if err != nil {
		return err
	}
	// The rest go last, so that a copy that fails has deleted as little as it can.
	if err := c.prune(obstacles); err != nil {
		return err
	}
	if err := c.checkDestinations(p, overwriteReplace); err != nil {
		return err
	}
	if err := c.applyPlan(p, "Sync", (*copier).copy); err != nil {
		return err
	}
	return c.prune(others)
}

// preservation is the "preserve" option.
type preservation struct {
	patterns *fileset.Matcher
	plain    []string
}

// whole reports whether name is at or below a path that is spelled out: nobody who preserves ".git" wants it emptied.
func (p preservation) whole(name string) bool {
	return slices.ContainsFunc(p.plain, func(folder string) bool { return subpath.Within(filepath.Clean(folder), name) })
}

func (p preservation) file(name string) bool { return p.whole(name) || p.patterns.Match(name) }

// checkMirror refuses a destination whose extraneous files would be the sources or the project.
func (c *call) checkMirror(p *plan, from []selection, preserved preservation) error {
	into := p.paths.folder(p.into)
	if workingDir := p.paths.folder(c.WorkingDir); into != workingDir && subpath.Within(into, workingDir) {
		return failf("Refusing to sync into '%s', which holds the working directory.", p.into)
	}
	deleted := func(path string) bool { return subpath.Within(into, path) && !preserved.file(relative(into, path)) }
	refuse := func(path string) error {
		return failf("Source '%s' is inside the destination '%s', where it would be deleted.", path, p.into)
	}
	for _, selected := range from {
		// Any name will do for the files in it that were not selected.
		if info, err := os.Stat(selected.path); err == nil && info.IsDir() && deleted(p.paths.folder(selected.path)+"/file") {
			return refuse(selected.path)
		}
	}
	for _, t := range p.transfers {
		path := t.realFrom
		if t.isLink() && !deleted(path) {
			path = p.paths.folder(t.path)
		}
		if deleted(path) && p.byName[relative(into, path)] == nil {
			return refuse(t.path)
		}
	}
	return nil
}

// extraneous returns what the destination holds beyond the plan. Obstacles are
// where the plan needs a folder in place of a file or link, or the reverse.
func (c *call) extraneous(p *plan, preserved preservation) (obstacles, others []fileset.Entry, err error) {
	set, err := fileset.Compile(p.into, []string{"**"}, fileset.Options{Dot: true})
	if err != nil {
		return nil, nil, err
	}
	entries, err := set.Walk(c.ctx, fileset.WalkOptions{Want: everyKind})
	if err != nil {
		return nil, nil, err
	}
	inTheWay := map[string]bool{}
	for _, entry := range withoutOwn(entries) {
		name := relative(p.into, entry.Path)
		needed, blocks := p.byName[name] != nil, p.folders[name]
		if entry.Kind == fileset.Folder {
			needed, blocks = blocks || preserved.whole(name), needed
		} else {
			needed = needed || preserved.file(name)
		}
		switch {
		case needed:
		case blocks || inTheWay[filepath.Dir(name)]:
			inTheWay[name] = true
			obstacles = append(obstacles, entry)
		default:
			others = append(others, entry)
		}
	}
	return obstacles, others, nil
}

// prune removes files, and then those of the folders that are empty.
func (c *call) prune(entries []fileset.Entry) error {
	var folders []string
	for _, entry := range entries {
		if err := c.ctx.Err(); err != nil {
			return err
		}
		if entry.Kind == fileset.Folder {
			folders = append(folders, entry.Path)
			continue
		}
		c.logf(protocol.ChannelLog, "Delete extraneous %s", c.shown(entry.Path))
		if err := os.Remove(entry.Path); err != nil && !absent(err) {
			return cannot("delete", entry.Path, err)
		}
	}
	for _, path := range slices.Backward(folders) {
		if err := syscall.Rmdir(path); err != nil && !absent(err) && !errors.Is(err, syscall.ENOTEMPTY) {
			return cannot("delete", path, err)
		}
	}
	return nil
}
