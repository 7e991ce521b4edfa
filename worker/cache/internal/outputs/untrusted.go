package outputs

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// Untrusted reports whether an entry may have been written by someone who could not
// write the project: it came from another machine, or its task is confined.
func (t *Task) Untrusted(entry *store.Metadata) bool { return entry.Imported || t.Policy != nil }

// MayRestore is false for an untrusted entry that lists anything but declared outputs.
func (t *Task) MayRestore(entry *store.Metadata) bool {
	return !t.Untrusted(entry) || t.declares(entry.Outputs) == nil
}

// declares fails unless the task's declarations select each of the outputs.
func (t *Task) declares(outputs []store.Output) error {
	for i := range outputs {
		o := &outputs[i]
		path := t.Absolute(string(o.Path))
		file := o.Kind != key.Folder && t.OutputSet.Match(path)
		folder := (o.Kind == key.Folder || o.Kind == key.Link) && t.OutputSet.MatchFolder(path)
		file = file || t.observed() && store.InProject(string(o.Path)) && !t.protects(string(o.Path))
		// A path such as ../project/x would pass for one outside.
		if !file && !folder || t.Relative(path) != string(o.Path) {
			return fmt.Errorf("%.200q is not among the task's declared outputs", o.Path)
		}
	}
	return nil
}

// protects reports whether an untrusted entry is barred from writing at a path, declared or not.
func (t *Task) protects(name string) bool {
	absolute := t.Absolute(name)
	if t.Policy != nil && !t.Policy.Writes(absolute) {
		return true
	}
	top, _, _ := strings.Cut(name, "/")
	return strings.EqualFold(top, ".git") || t.Cache.Owns(absolute) || slices.Contains(t.Dispatch.Sources, absolute)
}

// checkWrites refuses a plan that changes something protected, or anything behind a link.
func (plan *Plan) checkWrites() error {
	t, obstacles := plan.Task, plan.obstacles
	var changed []string
	for _, i := range plan.wrong {
		o := &plan.entry.Outputs[i]
		changed = append(changed, string(o.Path))
		if o.Kind != key.Folder && t.Policy != nil && t.Policy.HoldsProtected(t.Absolute(string(o.Path))) {
			return MissReason(fmt.Sprintf("Output %s holds protected files", t.Absolute(string(o.Path))))
		}
	}
	for i := range plan.stale {
		changed = append(changed, plan.stale[i].Path)
	}
	checked := map[string]bool{".": true}
	for _, name := range changed {
		if t.protects(name) {
			return MissReason(fmt.Sprintf("Output %s is protected", t.Absolute(name)))
		}
		for dir := path.Dir(name); !checked[dir]; dir = path.Dir(dir) {
			checked[dir] = true
			info, err := os.Lstat(t.Absolute(dir))
			linked := err == nil && info.Mode().Type() == fs.ModeSymlink && !obstacles[dir] && firstAbove(dir, obstacles) == ""
			if linked || t.protects(dir) {
				return MissReason(fmt.Sprintf("Output %s lies behind a link or a protected path", t.Absolute(name)))
			}
		}
	}
	return nil
}

// checkNesting refuses outputs that lie below a file or a link among them.
func checkNesting(outputs []store.Output) error {
	for i := range outputs {
		switch o := &outputs[i]; {
		case o.Kind == key.Folder || !store.HasBelow(outputs, string(o.Path)):
		case o.Kind == key.Link:
			// A task whose output folder is a link saves this in good faith.
			return MissReason(fmt.Sprintf("Some outputs lie behind the link %q", o.Path))
		default:
			return fmt.Errorf("it has outputs below the file %q", o.Path)
		}
	}
	return nil
}
