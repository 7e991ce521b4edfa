package builtin

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/internal/ownfiles"
	"github.com/nadle-go/nadle/internal/shape"
	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// selection is one item of the "from" option.
type selection struct {
	path string
	// selector means that it was written as { dir }, and so must be a folder.
	selector         bool
	include, exclude []string
}

// sources are the options that say which files a task reads.
type sources struct {
	from   []selection
	strict bool
}

// source is a selected file, or a link that does not lead to a folder.
type source struct {
	path string
	// name is relative to the selection.
	name string
	// info describes a link itself.
	info fs.FileInfo
}

func (s source) isLink() bool { return s.info.Mode()&fs.ModeSymlink != 0 }

// sourceOptions describes what readSources reads, with the option that names the destination in second place.
func sourceOptions(destination shape.Member) members {
	exclude := shape.Optional("exclude", shape.Words(), "Patterns of the files to leave.")
	selector := shape.Record(shape.Required("dir", shape.Word(), "A folder."), includeOption(), exclude)
	from := shape.Some(shape.Either("a path or { dir, include, exclude }", shape.Word(), selector))
	return members{shape.Required("from", from, "Files or folders, never globs."), destination, includeOption(), exclude,
		shape.Optional("strict", shape.Boolean(), "Fails if a source is missing or no file is selected.")}
}

func includeOption() shape.Member {
	return shape.Optional("include", shape.Words(), "Patterns of the files to take.")
}

func intoOption() shape.Member {
	return shape.Required("into", shape.Word(), "The destination folder.")
}

func (c *call) readSources() sources {
	o := c.options
	o.require("from")
	s := sources{strict: o.flag("strict")}
	defaults := selection{include: o.texts("include"), exclude: o.texts("exclude")}
	for _, item := range o.list("from") {
		next := defaults
		if fields, ok := item.(map[string]any); ok {
			selector := &options{task: o.task, prefix: "from.", fields: fields}
			selector.require("dir")
			next.path, next.selector = selector.text("dir"), true
			if include := selector.texts("include"); include != nil {
				next.include = include
			}
			if exclude := selector.texts("exclude"); exclude != nil {
				next.exclude = exclude
			}
			o.fail(selector.err)
			for _, name := range selector.unread() {
				o.fields[selector.prefix+name] = nil
			}
		} else if next.path, _ = item.(string); next.path == "" {
			o.invalid("from", "a path, a { dir } selector or an array of them", item)
		}
		next.path = c.absolute(next.path)
		next.include, next.exclude = c.fromRoot(next.path, next.include), c.fromRoot(next.path, next.exclude)
		s.from = append(s.from, next)
	}
	return s
}

// selectFiles returns the sources in order, and whether any selection exists.
// It skips output, which the task itself writes, since a second run would take that for a source.
func (c *call) selectFiles(s sources, output string) (files []source, anyExists bool, err error) {
	for _, from := range s.from {
		info, err := os.Stat(from.path)
		switch {
		case absent(err) && s.strict:
			return nil, false, failf("Source path '%s' does not exist.", from.path)
		case absent(err):
			c.logf(protocol.ChannelWarn, "Source path '%s' does not exist. Skipping.", from.path)
			continue
		case err != nil:
			return nil, false, cannot("read", from.path, err)
		case info.IsDir():
			files, err = c.appendFolder(files, from, output)
		case from.selector:
			err = failf("Source path '%s' is not a directory.", from.path)
		case !info.Mode().IsRegular():
			err = failf("Source path '%s' is not a regular file.", from.path)
		default:
			files, err = appendSource(files, filepath.Dir(from.path), from.path)
		}
		if err != nil {
			return nil, false, err
		}
		anyExists = true
	}
	if s.strict && len(files) == 0 {
		return nil, false, failf("No files matched the configured sources.")
	}
	return files, anyExists, nil
}

func (c *call) appendFolder(files []source, from selection, output string) ([]source, error) {
	options := fileset.Options{Dot: true, Exclude: from.exclude}
	set, err := fileset.Compile(from.path, from.include, options)
	if err == nil && len(set.Bases()) == 0 && (from.include == nil || len(from.include) > 0) {
		// With no pattern, or only exclusions, the selection starts from all files.
		set, err = fileset.Compile(from.path, append([]string{"**"}, from.include...), options)
	}
	if err != nil {
		return nil, err
	}
	walk := fileset.WalkOptions{Want: fileset.File | fileset.Link, Follow: true}
	paths := realPaths{}
	realOutput := paths.folder(output)
	inOutput := func(base string) bool { return subpath.Within(realOutput, paths.folder(base)) }
	if !slices.ContainsFunc(set.Bases(), inOutput) {
		walk.Skip = []string{output, filepath.Join(from.path, relative(paths.folder(from.path), realOutput))}
	}
	entries, err := set.Walk(c.ctx, walk)
	if err != nil {
		return nil, err
	}
	for _, entry := range withoutOwn(entries) {
		if entry.Target == fileset.Folder {
			continue
		}
		if files, err = appendSource(files, from.path, entry.Path); err != nil {
			return nil, err
		}
	}
	return files, nil
}

// withoutOwn leaves out the cache's files.
func withoutOwn(entries []fileset.Entry) []fileset.Entry {
	own := ownfiles.Finder{}
	return slices.DeleteFunc(entries, func(entry fileset.Entry) bool { return own.Owns(entry.Path) })
}

func appendSource(files []source, base, path string) ([]source, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return nil, cannot("read", path, err)
	}
	return append(files, source{path: path, name: relative(base, path), info: info}), nil
}
