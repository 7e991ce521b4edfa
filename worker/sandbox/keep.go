package sandbox

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/policy"
)

// maxListed is how many dropped changes a failure names.
const maxListed = 20

// classifier decides which of a sandbox's changes are kept, which are dropped silently, and which fail the task.
type classifier struct {
	differ
	policy  *policy.Policy
	outputs *fileset.Set
	ignores *fileset.Ignores
	// dropped describes each change of the last kind. example is one that could be an output.
	dropped []string
	example string
}

// Keep moves the declared outputs into the project. Its error lists the other
// changes, with a hint that names them from dir. The sandbox's processes must be gone.
func (s *Sandbox) Keep(dir string) error {
	if s.upper == nil {
		return nil
	}
	p := s.request.Policy
	k := &classifier{differ: differ{root: p.Root, upper: s.upper}, policy: p,
		outputs: s.request.Outputs, ignores: fileset.NewIgnores(p.Root, p.Reads)}
	k.skip = func(name string) bool {
		path := filepath.Join(p.Root, name)
		return !k.declares(path, true) && !k.reaches(path) && k.disposable(path, true)
	}
	if err := k.compare(".", true, false); err != nil {
		return policy.Refusef("Its changes cannot be read from the sandbox: %v.", err)
	}
	// All are classified before any is made, since one could be to a .gitignore.
	kept := slices.DeleteFunc(k.changes, func(c change) bool { return !k.keeps(c) })
	kept, s.conflicts = k.withoutConflicts(kept, s.started)
	err := k.apply(kept)
	if len(k.dropped) > 0 {
		return k.failure(dir)
	}
	return err
}

func (k *classifier) declares(path string, folder bool) bool {
	if k.outputs != nil && (folder && k.outputs.MatchFolder(path) || !folder && k.outputs.Match(path)) {
		return true
	}
	return policy.WithinAny(k.policy.Write, path)
}

func (k *classifier) reaches(folder string) bool {
	return k.outputs != nil && k.outputs.Reaches(folder) ||
		slices.ContainsFunc(k.policy.Write, func(path string) bool { return policy.Within(folder, path) })
}

// disposable reports whether a path is in node_modules or ignored by git.
func (k *classifier) disposable(path string, folder bool) bool {
	return strings.Contains(path[len(k.root):]+"/", "/node_modules/") || k.ignores.Ignored(path, folder)
}

// keeps reports whether a change is kept.
func (k *classifier) keeps(c change) bool {
	path := filepath.Join(k.root, c.name)
	declared := k.declares(path, c.folder())
	protected := k.policy.Protected(path) || k.policy.HoldsProtected(path) && c.now != nil && !c.now.IsDir()
	reason := ""
	switch {
	case c.now == nil && policy.WithinAny(k.policy.Cache(), path):
		// It was removed with a folder such as node_modules.
		return false
	case protected:
		reason = ", and protected"
	case declared && k.leadsOutside(c):
		reason = ", and a link that leads outside the project"
	case declared:
		return true
	case c.folder() && k.reaches(path) && (c.now == nil || c.before == nil):
		// Such a folder is made for the outputs in it, and goes if they were all that it held.
		return c.now == nil
	}
	if !declared && k.disposable(path, c.folder()) || c.folder() && !c.standalone || k.unchanged(c) {
		return false
	}
	k.dropped = append(k.dropped, fmt.Sprintf("%s (%s%s)", c.shown(), c.verb(), reason))
	if reason == "" && (k.example == "" || path < k.example) {
		k.example = path
	}
	return false
}

// leadsOutside reports a link through which a later, unconfined step would reach
// what the task cannot.
func (k *classifier) leadsOutside(c change) bool {
	if c.now == nil || c.now.Mode().Type() != fs.ModeSymlink {
		return false
	}
	target, err := k.upper.Readlink(c.name)
	// After a name, which may be another new link, ".." could be anywhere.
	descent := slices.DeleteFunc(strings.Split(target, "/"), func(name string) bool { return name == "." || name == "" })
	for len(descent) > 0 && descent[0] == ".." {
		descent = descent[1:]
	}
	target = subpath.Resolve(filepath.Join(k.root, filepath.Dir(c.name)), target)
	return err != nil || slices.Contains(descent, "..") || !k.policy.Reads(filepath.Clean(target))
}

func (c change) verb() string {
	switch {
	case c.now == nil:
		return "deleted"
	case c.before == nil:
		return "created"
	}
	return "changed"
}

func (c change) shown() string {
	if c.folder() {
		return printable(c.name + "/")
	}
	return printable(c.name)
}

// printable quotes a name that could otherwise pass for more lines of the list.
func printable(name string) string {
	if quoted := strconv.Quote(name); quoted[1:len(quoted)-1] != name {
		return quoted
	}
	return name
}

func (k *classifier) failure(dir string) error {
	slices.Sort(k.dropped)
	listed := k.dropped
	if more := len(listed) - maxListed; more > 0 {
		listed = append(listed[:maxListed], fmt.Sprintf("and %d more", more))
	}
	failure := policy.Refusef("The sandbox dropped changes to the project that it may not keep:\n  %s",
		strings.Join(listed, "\n  "))
	failure.Hint = "Declared or not, .git, the configs and the cache cannot be written, and a link cannot lead outside."
	if k.example != "" {
		example, _ := filepath.Rel(dir, k.example)
		failure.Hint = fmt.Sprintf("To keep a path, declare it, as in outputs: [Outputs.files(%q)], or allow it with %s. "+
			"To drop it quietly, have git ignore it.", fileset.Escape(example), k.policy.Spell("write"))
	}
	return failure
}
