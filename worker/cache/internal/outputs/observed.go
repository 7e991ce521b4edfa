package outputs

import (
	"context"
	"fmt"
	"os"
	"path"
	"slices"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// With Outputs.auto(), it is known which files a run wrote and which of its old ones it looked at. This file takes the
// place of the guesses in start.go and judge.go.

func (t *Task) observed() bool { return protocol.Auto(t.Dispatch.Task.Outputs) }

// Own returns a test of whether a path now holds what the task left there. It is safe for concurrent use.
func (t *Task) Own(ctx context.Context) func(name string) bool {
	return func(name string) bool {
		if !t.wasOurs(name) {
			return false
		}
		now, err := t.StatAndHash(ctx, name, index.Output, t.known[name])
		return err == nil && sameContents(t.known[name], &now)
	}
}

// WasOwn reports whether a path held what the task had left there, when the task began.
func (t *Task) WasOwn(name string) bool {
	if t.start == nil {
		return false
	}
	before := index.Find(t.start.before, name)
	return before != nil && before.Owner.Ours()
}

// Generated reports whether git ignores a path. Where git has no say, it asks whether the task has written it before.
func (t *Task) Generated(name string, isFolder bool) bool {
	standing := t.standingOf(name)
	if isFolder && standing != ignored && t.ignores.Ignored(t.Absolute(name), true) && t.ignores.Err() == nil {
		return true
	}
	declared := t.OutputSet.Match(t.Absolute(name)) || isFolder && t.OutputSet.MatchFolder(t.Absolute(name))
	return standing == ignored || standing == unversioned && (t.wasOurs(name) || declared)
}

// Versioned reports whether a file lies in a repository, and git does not ignore it.
func (t *Task) Versioned(name string) bool { return t.standingOf(name) == versioned }

// clearObserved sets aside the generated files that are as the task left them, so that it starts from nothing.
func (t *Task) clearObserved(ctx context.Context) {
	generated := func(s *index.State) bool {
		return (s.Owner.Ours() || isBuildInfo(s.Path)) && t.Generated(s.Path, !isFile(s)) && !t.protects(s.Path)
	}
	t.clearWhere(ctx, func(s *index.State) bool { return isFile(s) && generated(s) }, generated)
}

// Observation is what a run did with its outputs.
type Observation struct {
	// Written is sorted. Touched holds what it did with its earlier outputs.
	Written []string
	Touched map[string]observe.Use
	// Listed reports whether it listed a folder.
	Listed func(name string) bool
	// ReadState means that it read an earlier output or a tool's cache.
	ReadState bool
}

// EndObserved is End for a task with Outputs.auto(). Conclusive is false unless the run may be saved.
func (t *Task) EndObserved(ctx context.Context, conclusive bool, seen Observation) (result Result, err error) {
	ctx = context.WithoutCancel(ctx)
	defer t.closeFolders()
	s := t.start
	conclusive = conclusive && s.Inputs != nil
	p, err := openWriter(t.Root, true)
	if err != nil {
		return result, err
	}
	defer p.close()
	if conclusive {
		result.WhyUntrusted = t.distrustObserved(seen)
		conclusive = result.WhyUntrusted == ""
	}
	for name := range s.aside {
		if _, err := os.Lstat(t.Absolute(name)); err != nil && !conclusive && !isBuildInfo(name) {
			_ = p.moveIn(t.asidePath(index.Find(s.before, name)), name) // It is generated, so the next run makes it again.
		}
	}
	t.removeAside()

	t.Written = slices.Concat(index.OutputPaths(t.Earlier), seen.Written, []string{})
	files, missing, err := t.ScanOutputs(ctx)
	if err != nil {
		return result, err
	}
	result.Missing = missing
	// Backwards, so that a folder comes after what is in it.
	for _, now := range slices.Backward(files) {
		before := index.Find(s.before, now.Path)
		_, written := slices.BinarySearch(seen.Written, now.Path)
		untouched := before != nil && (before.Stamp == now.Stamp || s.aside[now.Path])
		switch {
		case written, !isFile(&now) && t.WasOwn(now.Path) && holdsAny(result.Files, now.Path):
			now.Owner = index.Produced
		case t.WasOwn(now.Path) && !conclusive && (untouched || t.Generated(now.Path, false)):
			now.Owner = index.Leftover
		case t.WasOwn(now.Path) && untouched && (seen.Touched[now.Path] != 0 || seen.ReadState && s.whole):
			now.Owner = index.Produced
		case t.WasOwn(now.Path) && untouched && t.Generated(now.Path, !isFile(&now)) && p.remove(now.Path) == nil:
			// A fresh run does not make it.
			continue
		case t.OutputSet.Match(t.Absolute(now.Path)) || t.OutputSet.MatchFolder(t.Absolute(now.Path)):
			now.Owner = index.Shared
		default:
			continue
		}
		result.Files = append(result.Files, now)
	}
	slices.Reverse(result.Files)
	t.Written = index.OutputPaths(result.Files)
	return result, nil
}

// holdsAny reports whether one of the states, which are in descending order, lies below a folder.
func holdsAny(descending []index.State, dir string) bool {
	for i := len(descending) - 1; i >= 0 && descending[i].Path < dir+"0"; i-- {
		if descending[i].Path > dir+"/" {
			return true
		}
	}
	return false
}

// distrustObserved says why a run that started from old outputs may not have left what a fresh one does, or returns "".
func (t *Task) distrustObserved(seen Observation) string {
	const next = ". Its next run will start without its old outputs"
	if t.start.Undisturbed && !t.start.whole && len(seen.Touched) > 0 && seen.ReadState {
		return "it started from what an earlier run left" + next
	}
	if name := t.skipped(seen); name != "" {
		return fmt.Sprintf("it read a tool's state, and did not write %s again", t.Absolute(name))
	}
	for i := range t.start.before {
		s := &t.start.before[i]
		_, written := slices.BinarySearch(seen.Written, s.Path)
		if !isFile(s) || !s.Owner.Ours() || written || t.start.aside[s.Path] {
			continue
		}
		// A tool that finds its output and does nothing may not have noticed the change for which it was run.
		uses := seen.Touched[s.Path]
		unexplained := uses == observe.Stat && len(seen.Written) == 0 ||
			uses == 0 && !seen.ReadState && seen.Listed(path.Dir(s.Path))
		if _, err := os.Lstat(t.Absolute(s.Path)); unexplained && err == nil && t.Generated(s.Path, false) {
			return fmt.Sprintf("it found %s, and did not write it again", t.Absolute(s.Path)) + next
		}
	}
	return ""
}

// skipped returns an earlier output that the run may have left out because its state said that it was there, or "".
// Files with new names may have taken the place of as many old ones.
func (t *Task) skipped(seen Observation) string {
	if !seen.ReadState {
		return ""
	}
	var vanished []string
	for name, known := range t.known {
		_, written := slices.BinarySearch(seen.Written, name)
		there := t.WasOwn(name) && !t.start.aside[name]
		if known.Owner.Ours() && known.Kind() != key.Folder && !written && !there && !t.start.lost[stemOf(name)] {
			vanished = append(vanished, name)
		}
	}
	newNames := len(slices.DeleteFunc(slices.Clone(seen.Written), t.wasOurs))
	if len(vanished) <= newNames || t.start.repeat && len(seen.Written) > 0 {
		return ""
	}
	return slices.Min(vanished)
}

// PeekHistory reads whose the outputs are, without the task's lock.
func (t *Task) PeekHistory() {
	if x := t.Read(t.Name); x != nil {
		t.known = index.ByPath(x.Files, index.Output)
	}
}
