package index

import (
	"context"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// consultOutput notes a path that the search for outputs is about to look at.
func (t *Task) consultOutput(ctx context.Context, absolute string) {
	name := t.Relative(t.visible(absolute))
	if endsWith(t.listed, name) {
		return
	}
	// One that cannot be read keeps no stamp, so no fast check passes.
	s, _ := t.StatAndHash(ctx, name, Listed, nil)
	t.listed = append(t.listed, s)
}

// endsWith reports whether a path was the last that a search consulted. A search looks a folder up and then lists it,
// and only the earlier state would be kept.
func endsWith(consulted []State, name string) bool {
	return len(consulted) > 0 && consulted[len(consulted)-1].Path == name
}

// WithListed returns the outputs and what has to change for the last ScanOutputs to find others. It leaves out what
// the consulted paths of the inputs cover, and a listed folder's stat stands for both of its roles.
func (t *Task) WithListed(outputs, consulted []State) []State {
	all, listed := slices.Clone(outputs), sortedSet(t.listed)
	for _, s := range listed {
		output, same := Find(all[:len(outputs)], s.Path), Find(consulted, s.Path)
		parent := path.Dir(s.Path)
		switch {
		case output != nil && output.Kind() != key.Folder && kindOf(s.targetMode) != key.Folder:
			continue
		case s.Kind() == key.Absent && (Find(consulted, parent) != nil || Find(listed, parent) != nil):
			continue
		case output != nil && output.Mode == s.Mode && output.Kind() == key.Folder:
			output.covered = true
		}
		if same == nil || same.Stamp != s.Stamp {
			all = append(all, s)
		}
	}
	return all
}

// withoutAliases drops the outputs that lie behind a link to other outputs, since those are the same files.
func (t *Task) withoutAliases(files []State) []State {
	for _, link := range slices.DeleteFunc(slices.Clone(files), func(s State) bool { return s.Kind() != key.Link }) {
		i, _ := slices.BinarySearchFunc(files, State{Path: link.Path + "/"}, comparePaths)
		if i == len(files) || !strings.HasPrefix(files[i].Path, link.Path+"/") {
			continue
		}
		target, err := os.Readlink(t.Absolute(link.Path))
		if !filepath.IsAbs(target) {
			target = filepath.Join(t.Absolute(path.Dir(link.Path)), target)
		}
		target = t.Relative(filepath.Clean(target))
		if folder := Find(files, target); err != nil || folder == nil || folder.Kind() != key.Folder {
			continue
		}
		all := slices.Clone(files)
		files = slices.DeleteFunc(files, func(s State) bool {
			rest, behind := strings.CutPrefix(s.Path, link.Path+"/")
			return behind && Find(all, target+"/"+rest) != nil
		})
	}
	return files
}
