package builtin

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/internal/ownfiles"
	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

const everyKind = fileset.File | fileset.Folder | fileset.Link | fileset.Special

var _ = register("DeleteTask", "Deletes files and folders.", (*call).delete, func() members {
	return members{shape.Required("paths", shape.Words(), "Patterns of files and folders. A leading ! excludes."),
		shape.Optional("maxRetries", shape.Natural(), "Further tries at a path that is busy."),
		shape.Optional("retryDelay", shape.Duration(shape.Natural()), "Milliseconds between those tries.")}
})

func (c *call) delete() error {
	o := c.options
	o.require("paths")
	patterns := o.texts("paths")
	d := deletion{call: c, retries: o.integer("maxRetries", 0, 0), delay: o.duration("retryDelay", 0, 100)}
	for _, name := range []string{"glob", "preserveRoot"} {
		if o.fields[name] == true {
			o.take(name) // True is the only behavior that there is.
		}
	}
	if unread := o.unread(); len(unread) > 0 {
		o.fail(failf("DeleteTask does not implement the '%s' option, so nothing was deleted.", unread[0]))
	}
	if o.err != nil {
		return o.err
	}

	var err error
	if d.set, err = deletable(c.WorkingDir, patterns); err != nil {
		return err
	}
	entries, err := d.set.Walk(c.ctx, fileset.WalkOptions{Want: everyKind, Topmost: true})
	if err != nil {
		return err
	}
	// A wildcard selects none of the cache's files. They go with a folder that holds them, or if a pattern names them.
	if !slices.ContainsFunc(d.set.Bases(), ownfiles.Finder{}.Owns) {
		entries = withoutOwn(entries)
	}
	paths := realPaths{}
	for _, entry := range entries {
		if subpath.Within(entry.Path, c.WorkingDir) || subpath.Within(paths.entry(entry.Path), paths.folder(c.WorkingDir)) {
			return failf("Refusing to delete '%s', which is or holds the working directory.", entry.Path)
		}
	}
	for _, entry := range entries {
		c.logf(protocol.ChannelInfo, "Delete %s", c.shown(entry.Path))
		if err := d.removeMatch(entry); err != nil {
			return err
		}
	}
	return nil
}

// deletable refuses a pattern that starts at the root, which is what "${dir}/*" becomes when dir is empty.
func deletable(workingDir string, patterns []string) (*fileset.Set, error) {
	set, err := fileset.Compile(workingDir, patterns, fileset.Options{Subtrees: true})
	if err == nil && slices.Contains(set.Bases(), "/") {
		return nil, failf("Refusing to delete from the root of the file system.")
	}
	return set, err
}

type deletion struct {
	*call
	set     *fileset.Set
	retries int64
	delay   time.Duration
}

func (d *deletion) removeMatch(entry fileset.Entry) error {
	for attempt := int64(0); ; attempt++ {
		err := d.removeOnce(entry)
		if err == nil {
			return nil
		}
		if attempt == d.retries || !errors.Is(err, syscall.EBUSY) && !errors.Is(err, syscall.ENOTEMPTY) {
			path := entry.Path
			if failed, ok := errors.AsType[*fs.PathError](err); ok {
				path = failed.Path
			}
			return cannot("delete", path, err)
		}
		select {
		case <-d.ctx.Done():
			return d.ctx.Err()
		case <-time.After(d.delay):
		}
	}
}

func (d *deletion) removeOnce(entry fileset.Entry) error {
	parent, err := os.OpenRoot(filepath.Dir(entry.Path))
	if err != nil {
		return unlessAbsent(entry.Path, err)
	}
	defer func() { _ = parent.Close() }()
	_, err = d.remove(parent, entry.Path, entry.Kind == fileset.Folder)
	return err
}

// remove deletes everything at path that is not excluded, and reports whether anything was excluded.
// It works from open folders, so a link that appears meanwhile cannot lead it out.
func (d *deletion) remove(parent *os.Root, path string, isFolder bool) (excluded bool, err error) {
	if err := d.ctx.Err(); err != nil {
		return false, err
	}
	if d.set.Excludes(path, isFolder) {
		return true, nil
	}
	name := filepath.Base(path)
	// An empty folder goes at once, even one that cannot be read.
	if err := parent.Remove(name); err == nil || !isFolder {
		return false, unlessAbsent(path, err)
	}
	folder, err := parent.OpenRoot(name)
	if err != nil {
		return false, unlessAbsent(path, err)
	}
	defer func() { _ = folder.Close() }()
	children, err := fs.ReadDir(folder.FS(), ".")
	if err != nil {
		return false, unlessAbsent(path, err)
	}
	for _, child := range children {
		kept, err := d.remove(folder, path+"/"+child.Name(), child.IsDir())
		if err != nil {
			return false, err
		}
		excluded = excluded || kept
	}
	if excluded {
		return true, nil
	}
	return false, unlessAbsent(path, parent.Remove(name))
}

// unlessAbsent gives err the whole path, unless there was nothing to delete.
func unlessAbsent(path string, err error) error {
	if err == nil || absent(err) {
		return nil
	}
	return &fs.PathError{Op: "delete", Path: path, Err: err}
}
