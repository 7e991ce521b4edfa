package fileset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/internal/subpath"
)

const (
	maxDepth = 1024
	// maxLinkedFolders ends a walk through links that fan out without looping.
	maxLinkedFolders = 200_000
)

// Kind says what is at a path. Kinds combine with "|".
type Kind uint8

// The kinds of entry.
const (
	File Kind = 1 << iota
	Folder
	Link
	// Special is a FIFO, a socket or a device, which must not be opened.
	Special
	// Missing is a path without wildcards, in a file declaration, that does not exist.
	Missing
)

// Entry is a selected path.
type Entry struct {
	// Path is clean and absolute. Links in it are not resolved.
	Path string
	Kind Kind
	// Target is the kind of what a Link leads to, Missing if it is broken. For the
	// other kinds it equals Kind.
	Target Kind
}

// WalkOptions say what a walk reports and where it goes.
type WalkOptions struct {
	// Want holds the kinds to report.
	Want Kind
	// Follow lets wildcards lead through links to folders, but never round a loop.
	// A link that a pattern names outright, as in "link/*", is always followed.
	// Either way a selected link is reported itself, before what lies below it.
	Follow bool
	// Topmost leaves out what lies below a reported entry.
	Topmost bool
	// Skip holds clean, absolute paths to leave out with all that is below them,
	// also where a link leads to them. The base and its ancestors cannot be skipped.
	Skip []string
	// Consult, if set, is called before a folder is listed, a name is looked up or
	// a link is resolved, perhaps twice for one path. While all of those paths stay
	// as they are, so does the result.
	Consult func(path string)
	// Readable, if set, is asked before a folder is listed or looked into and before
	// a link is resolved. A folder that it refuses counts as empty, and a link as broken.
	Readable func(path string) bool

	// Root is the project's, as for NewIgnores. It is the set's own folder if empty.
	Root string
	// Produced, if set, selects files that a git declaration leaves out unless git tracks them.
	Produced *Set
}

// Walk returns what the set selects, sorted by path and without repeats.
func (s *Set) Walk(ctx context.Context, options WalkOptions) ([]Entry, error) {
	w := walk{WalkOptions: options, ctx: ctx, set: s}
	w.Skip = slices.DeleteFunc(slices.Clone(w.Skip), func(path string) bool { return subpath.Within(path, s.dir) })
	if w.Consult == nil {
		w.Consult = func(string) {}
	}
	if s.open(s.start) {
		if err := w.folder("", s.start, false); err != nil {
			return nil, err
		}
	}
	if s.git != nil && s.git.open(s.git.start) {
		if err := w.unignored(s.git); err != nil {
			return nil, err
		}
	}
	byPath := func(a, b Entry) int { return strings.Compare(a.Path, b.Path) }
	slices.SortFunc(w.entries, byPath)
	if w.Want&Missing != 0 {
		found := w.entries
		for _, path := range s.required {
			if _, ok := slices.BinarySearchFunc(found, Entry{Path: path}, byPath); !ok && w.missing(path) {
				w.entries = append(w.entries, Entry{path, Missing, Missing})
			}
		}
		if len(w.entries) > len(found) {
			slices.SortFunc(w.entries, byPath)
		}
	}
	return slices.Compact(w.entries), nil
}

// unignored adds what git declarations select. It follows the links that are named,
// and those to a folder in the project.
func (w *walk) unignored(set *Set) error {
	inner := walk{WalkOptions: w.WalkOptions, ctx: w.ctx, set: set, entries: w.entries}
	inner.Follow, inner.ignores = false, NewIgnores(cmp.Or(w.Root, set.dir), w.Readable)
	inner.ignores.consult, inner.ignores.named = w.Consult, append(inner.ignores.named, set.bases...)
	err := inner.folder("", set.start, false)
	w.entries = inner.entries
	return cmp.Or(err, inner.ignores.Err())
}

// leftOut reports whether a git declaration passes over a path.
func (w *walk) leftOut(path string, kind Kind) bool {
	if w.ignores == nil {
		return false
	}
	if w.followedLink.link != "" {
		path = w.followedLink.target + path[len(w.followedLink.link):]
	}
	if kind == Special || w.ignores.Ignored(path, kind == Folder) {
		return true
	}
	return kind != Folder && w.Produced != nil && w.Produced.Match(path) &&
		!w.ignores.tracks(w.ignores.scope(filepath.Dir(path), false).repository, path)
}

// followedLink is a link to a folder that a git declaration follows. What lies behind it is
// ignored, or is an output, according to its real path.
type followedLink struct{ link, target string }

// followLink reports whether a git declaration follows a link that it does not name.
func (w *walk) followLink(link string) (followedLink, bool) {
	if w.ignores == nil || w.ignores.isNamed(link) {
		return followedLink{}, false
	}
	root, rootErr := filepath.EvalSymlinks(w.ignores.root)
	target, err := filepath.EvalSymlinks(link)
	if rootErr != nil || err != nil || !subpath.Within(root, target) {
		return followedLink{}, false
	}
	inside := relativeTo(root, target)
	names := strings.Split(inside, "/")
	never := func(name string) bool { return name == ".git" || name == "node_modules" }
	return followedLink{link, filepath.Join(w.ignores.root, inside)}, !slices.ContainsFunc(names, never)
}

func (w *walk) readable(path string) bool { return w.Readable == nil || w.Readable(max(path, "/")) }

// ancestor is a folder that is being listed. Only a link makes its identity matter.
type ancestor struct {
	path string
	at   states
	info fs.FileInfo
}

type walk struct {
	WalkOptions
	ctx       context.Context
	set       *Set
	entries   []Entry
	ancestors []ancestor
	linked    int
	// skipped holds the identities of Skip, from the first link on.
	skipped []fs.FileInfo
	// ignores is set for git declarations.
	ignores *Ignores
	// followedLink is the last link on the way to the folder that is being visited.
	followedLink followedLink
}

// absent reports whether err only says that nothing is there.
func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// unresolvable also allows for a loop of links, but not for a path that only
// holds more links than the kernel follows.
func unresolvable(path string, err error) bool {
	if errors.Is(err, syscall.ELOOP) {
		_, err := filepath.EvalSymlinks(path)
		return err != nil
	}
	return absent(err)
}

func kindOf(mode fs.FileMode) Kind {
	switch mode.Type() {
	case 0:
		return File
	case fs.ModeDir:
		return Folder
	case fs.ModeSymlink:
		return Link
	}
	return Special
}

func (w *walk) missing(path string) bool {
	if !w.set.Match(path) || slices.ContainsFunc(w.Skip, func(skip string) bool { return subpath.Within(skip, path) }) {
		return false
	}
	if !w.readable(filepath.Dir(path)) && !w.readable(path) {
		return true
	}
	_, err := os.Lstat(path)
	return unresolvable(path, err)
}

// folder visits what is in a folder; the root's path is empty. linked means that
// a link led here.
func (w *walk) folder(path string, at states, linked bool) error {
	if err := w.ctx.Err(); err != nil {
		return err
	}
	var few [4]string
	names := few[:0]
	for _, i := range at {
		switch step := &w.set.steps[i]; {
		case step.exclude:
		case !step.literal():
			return w.list(path, at, linked)
		default:
			names = append(names, step.name)
		}
	}
	slices.Sort(names)
	buffer := make(states, 0, len(at)+1)
	for _, name := range slices.Compact(names) {
		if err := w.visit(path, name, 0, at, buffer, linked); err != nil {
			return err
		}
	}
	return nil
}

func (w *walk) list(path string, at states, linked bool) error {
	if len(w.ancestors) > maxDepth {
		return fmt.Errorf("folders under '%s' nest past the limit of %d", w.ancestors[0].path, maxDepth)
	}
	name := max(path, "/")
	w.Consult(name)
	if !w.readable(name) {
		return nil
	}
	if w.ignores != nil {
		w.ignores.scope(name, true)
	}
	children, err := os.ReadDir(name)
	if err != nil && !unresolvable(name, err) {
		return err
	}
	w.ancestors = append(w.ancestors, ancestor{path: name, at: at})
	buffer := make(states, 0, len(at)+1)
	for _, child := range children {
		if err := w.visit(path, child.Name(), kindOf(child.Type()), at, buffer, linked); err != nil {
			return err
		}
	}
	w.ancestors = w.ancestors[:len(w.ancestors)-1]
	return nil
}

// visit reports and enters one child. Its kind is 0 if no listing gave it.
func (w *walk) visit(parent, name string, kind Kind, at, buffer states, linked bool) error {
	to := w.set.advance(at, name, allSteps, buffer)
	enter := kind&(File|Special) == 0 && w.set.open(to.next)
	if !enter && (to.included == nothing || to.excluded == anyKind) {
		return nil
	}
	path := parent + "/" + name
	if slices.Contains(w.Skip, path) {
		return nil
	}
	if kind == 0 {
		if to.included == nothing {
			return w.folder(path, to.next, linked) // if it is no folder, the next call will tell
		}
		w.Consult(path)
		if !w.readable(parent) && !w.readable(path) {
			return nil
		}
		info, err := os.Lstat(path)
		if err != nil {
			return unlessUnresolvable(path, err)
		}
		kind = kindOf(info.Mode())
	}
	if w.leftOut(path, kind) {
		return nil
	}

	entry := Entry{path, kind, kind}
	var info fs.FileInfo
	if kind == Link || kind == Folder && linked {
		w.Consult(path)
		var err error
		if kind == Link && !w.readable(path) {
			entry.Target = Missing
		} else if info, err = os.Stat(path); err == nil {
			entry.Target = kindOf(info.Mode())
		} else if w.Follow && !unresolvable(path, err) {
			return err
		} else {
			entry.Target = Missing
		}
	}
	if kind == Folder && linked && w.isSkipped(info) {
		return nil
	}
	if w.Want&kind != 0 && to.selects(entry.Target == Folder) {
		w.entries = append(w.entries, entry)
		enter = enter && !w.Topmost
	}
	if !enter || entry.Target != Folder {
		return nil
	}
	if info != nil {
		w.linked++
		if w.linked > maxLinkedFolders {
			return fmt.Errorf("links under '%s' lead to more than the limit of %d folders", w.set.dir, maxLinkedFolders)
		}
		follow := kind != Link || w.Follow
		if !follow {
			var next followedLink
			if next, follow = w.followLink(path); follow {
				defer func(outer followedLink) { w.followedLink = outer }(w.followedLink)
				w.followedLink = next
			}
		}
		to = w.set.advance(at, name, w.stepFilter(follow, info, to.next), buffer)
		if !w.set.open(to.next) || w.isSkipped(info) {
			return nil
		}
	}
	return w.folder(path, to.next, info != nil)
}

func unlessUnresolvable(path string, err error) error {
	if unresolvable(path, err) {
		return nil
	}
	return err
}

// stepFilter keeps wildcards out of a link that is not to be followed, and
// globstars, the only steps that could go on for ever, out of a loop.
// It is a loop if those globstars are already searching this folder, further up.
func (w *walk) stepFilter(follow bool, folder fs.FileInfo, next states) stepFilter {
	if !follow {
		return onlyNames
	}
	for i := range w.ancestors {
		above := &w.ancestors[i]
		if above.info == nil {
			above.info, _ = os.Stat(above.path) // one that has gone closes no loop
		}
		newSearch := func(i int) bool {
			return w.set.steps[i].globstar && !w.set.steps[i].exclude && !slices.Contains(above.at, i)
		}
		if os.SameFile(above.info, folder) && !slices.ContainsFunc(next, newSearch) {
			return noGlobstars
		}
	}
	return allSteps
}

func (w *walk) isSkipped(folder fs.FileInfo) bool {
	if w.skipped == nil {
		w.skipped = make([]fs.FileInfo, len(w.Skip))
		for i, path := range w.Skip {
			w.skipped[i], _ = os.Stat(path) // one that does not exist equals nothing
		}
	}
	return slices.ContainsFunc(w.skipped, func(skipped fs.FileInfo) bool { return os.SameFile(skipped, folder) })
}
