package index

import (
	"context"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// An entry is saved only if its outputs were made from what its key describes. So after a run, this file checks that
// no dependency and no input has changed since the key was made, even for a while.

// ChangedDependency describes something that the task was built on and that has changed or is changing, or returns "".
// It checks the sources that each fingerprint lists. Complete is false if one of those lists is partial.
func (t *Task) ChangedDependency(ctx context.Context) (what string, complete bool) {
	complete = true
	for id, text := range t.Dispatch.Dependencies {
		fingerprint := depkey.Parse(text)
		complete = complete && !fingerprint.Partial
		for _, source := range fingerprint.Sources {
			name := key.Name(source.Name)
			x := t.Read(name)
			if x == nil {
				continue
			}
			if file := t.changedInFolder(ctx, name, x); file != "" {
				return t.Absolute(file) + ", in a workspace that it depends on,", complete
			}
			if file := t.changedServiceInput(ctx, name, x); file != "" {
				return t.Absolute(file) + ", an input of a service that it uses,", complete
			}
			if x.Busy || depkey.DigestOf(x.Fingerprint) != source.Digest {
				if key.NameOf(id) != name {
					id = string(name)
				}
				return "the outputs of its dependency " + id, complete
			}
		}
	}
	return "", complete
}

// RecheckInputs returns the path of an input or folder that changed while the task ran, or "". If none did, it brings
// scan up to date, since the task may have written its outputs into folders that the scan lists. SameBytes says that
// the input was only written again. Earlier is the task's index.
func (t *Task) RecheckInputs(
	ctx context.Context, scan *Inputs, earlier, outputs []State,
) (changed string, sameBytes bool, err error) {
	for i := range scan.Files {
		scan.Files[i].Owner = Foreign
	}
	all := slices.Concat(scan.Files, scan.Consulted)
	if !slices.ContainsFunc(all, func(s State) bool { return s.Racy }) && t.Compare(all) == nil {
		return t.changedConfig(scan), false, nil
	}
	again, first := t.rewritten(ctx, scan, earlier)
	if changed = t.changedConfig(scan); changed == "" {
		changed, err = t.rescan(ctx, scan, sortedSet(slices.Concat(outputs, again)))
	}
	scan.markRewritten(first)
	return changed, Find(first, changed) != nil, err
}

// changedConfig returns a config that changed since it was loaded, or "".
func (t *Task) changedConfig(scan *Inputs) string {
	for _, config := range t.Dispatch.Sources {
		// The key has the config as it is now, but the task ran it as it was loaded.
		var st unix.Stat_t
		if s := Find(scan.Files, t.Relative(config)); s != nil && s.Owner == Produced {
			continue
		}
		if unix.Stat(config, &st) != nil || changedBetween(st.Ctim.Nano(), t.Dispatch.LoadedAt, time.Now()) {
			return t.Relative(config)
		}
	}
	return ""
}

// rescan is RecheckInputs for when the stamps do not show that all is as it was.
func (t *Task) rescan(ctx context.Context, scan *Inputs, outputs []State) (changed string, err error) {
	after, err := t.ScanInputs(ctx, scan.Files)
	if err != nil {
		return "", err
	}
	if file := changedFile(scan.Files, after.Files, outputs); file != "" {
		return file, nil
	}
	if folder := t.changedFolder(scan, &after, outputs); folder != "" {
		return folder, nil
	}
	if len(after.Files) == len(scan.Files) {
		*scan = after
	} else {
		scan.Outgrown = true
	}
	return "", nil
}

// changedBetween reports whether a file's ctime lies in a span of time. One that lies well after the present is from
// before the clock was set back. The margin is for a file server whose clock is a little ahead.
func changedBetween(ctime int64, from, now time.Time) bool {
	const margin = 2 * time.Second
	return ctime >= from.UnixNano() && ctime <= now.Add(margin).UnixNano()
}

// changedFile returns an input that was edited, removed or added, or "". There are two exceptions for an input that
// is an output too. It may be rewritten with the same contents, as a formatter does. And it may be new, unless older
// inputs are outputs as well, because then the task's new file cannot be told from a user's.
func changedFile(before, after, outputs []State) string {
	rewritesInputs := false
	for _, then := range before {
		now, isOutput := Find(after, then.Path), Find(outputs, then.Path) != nil
		if now == nil || now.Sum != then.Sum || now.Kind() != then.Kind() || now.Stamp != then.Stamp && !isOutput {
			return then.Path
		}
		rewritesInputs = rewritesInputs || isOutput
	}
	for _, now := range after {
		if Find(before, now.Path) == nil && (rewritesInputs || Find(outputs, now.Path) == nil) {
			return now.Path
		}
	}
	return ""
}

// changedFolder returns a folder of inputs in which a file came and went while the task ran, or "". That leaves only
// a new stamp on the folder, so a folder counts if nothing else that is in it explains its stamp.
// With Inputs.git(), such a file is taken to be one that git ignores.
func (t *Task) changedFolder(before, after *Inputs, outputs []State) string {
	if t.DeclaresGit() {
		return ""
	}
	hasNewStamp := func(then *State) bool {
		now := Find(after.Consulted, then.Path)
		return now == nil || now.Stamp != then.Stamp
	}
	for _, folder := range before.Consulted {
		dir := t.Absolute(folder.Path)
		if kindOf(folder.targetMode) != key.Folder || !hasNewStamp(&folder) || !t.reads(dir) {
			continue
		}
		explainsStamp := func(entry os.DirEntry) bool {
			name := path.Join(folder.Path, entry.Name())
			if then := Find(before.Consulted, name); then != nil {
				return hasNewStamp(then)
			}
			onlyInput := Find(before.Files, name) != nil && Find(outputs, name) == nil
			var st unix.Stat_t
			return !onlyInput && unix.Lstat(t.Absolute(name), &st) == nil && stamp.Racy(&st, before.Began)
		}
		entries, _ := os.ReadDir(dir)
		if !t.isScratch(folder.Path, entries, outputs) && !slices.ContainsFunc(entries, explainsStamp) {
			return folder.Path
		}
	}
	return ""
}

// isScratch reports whether a task is likely to change a folder in every run, with things that
// are no inputs, so that it would never be saved. Vite, Rollup and tsup put a temporary file
// beside their config, and an output folder may be made anew and stay empty.
func (t *Task) isScratch(folder string, entries []os.DirEntry, outputs []State) bool {
	dir := t.Absolute(folder)
	if t.excludesIn(dir) {
		return true
	}
	if t.InputSet.Match(dir + "/any-name") {
		return false
	}
	return dir == t.Dispatch.WorkingDir || len(entries) == 0 && Find(outputs, folder) != nil ||
		slices.ContainsFunc(entries, func(entry os.DirEntry) bool { return entry.Name() == "package.json" })
}

// excludesIn reports whether an exclusion names something right in a folder, as "!test/tmp-*" does in test.
func (t *Task) excludesIn(dir string) bool {
	for _, declaration := range t.Dispatch.Task.Inputs {
		for _, pattern := range declaration.Patterns {
			pattern, negated := strings.CutPrefix(pattern, "!")
			parent := filepath.Dir(filepath.Join(t.Dispatch.WorkingDir, strings.TrimSuffix(pattern, "/**")))
			if negated && declaration.Type != protocol.DeclareEnv && parent == dir {
				return true
			}
		}
	}
	return false
}
