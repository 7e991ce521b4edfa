package cache

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/policy"
)

// on returns the cache as it may act on behalf of a dispatch, or with nil of the project.
func (c *Cache) on(dispatch *protocol.Execute) *Cache {
	own := &Cache{store: c.store, policy: policy.For(c.root, c.options, dispatch)}
	if own.policy != nil {
		own.project = sync.OnceValues(func() (*os.Root, error) { return os.OpenRoot(c.root) })
	}
	return own
}

// readable is for fileset.WalkOptions. It is nil unless the task is confined.
func (c *Cache) readable() func(path string) bool {
	if c.policy == nil {
		return nil
	}
	return c.policy.Reads
}

func (c *Cache) reads(path string) bool { return c.policy == nil || c.policy.Reads(path) }

func (c *Cache) denied(path string) error {
	return fmt.Errorf("%s lies outside the sandbox: %w", path, fs.ErrPermission)
}

// forImplicit returns the cache that reads a task's implicit inputs. They are not the
// task's choice, so only a run that does not trust its configs confines them.
func (c *Cache) forImplicit() *Cache {
	if c.policy == nil || c.policy.Strict {
		return c
	}
	return &Cache{store: c.store}
}

// openFile opens a file of the project for reading, if the policy allows that. In the
// project it goes through os.Root, so that a link that changes meanwhile cannot lead out.
func (c *Cache) openFile(path string) (io.ReadCloser, error) {
	if c.policy == nil {
		return open(path, os.O_RDONLY, 0)
	}
	root, err := c.project()
	if err != nil {
		return nil, err
	}
	if name, inside := below(c.root, path); inside {
		if file, err := root.OpenFile(name, readOnly, 0); err == nil {
			return file, nil
		}
	}
	resolved := c.policy.Real(path)
	if name, inside := below(c.root, resolved); inside {
		return root.OpenFile(name, readOnly, 0)
	}
	if !c.policy.Reads(resolved) {
		return nil, c.denied(path)
	}
	return open(resolved, os.O_RDONLY, 0)
}

// visible returns the path, or the link above it that leads where the task may not look.
func (c *Cache) visible(path string) string {
	for c.policy != nil && policy.Within(c.root, filepath.Dir(path)) && !c.policy.Reads(filepath.Dir(path)) {
		path = filepath.Dir(path)
	}
	return path
}

// checkInputs refuses a confined task's inputs if they start outside what it may read.
func (e *Entry) checkInputs() error {
	p := e.cache.policy
	if p == nil {
		return nil
	}
	for _, base := range e.inputSet.Bases() {
		// A link that is itself the input counts as its text.
		if !p.Reads(base) && !p.Reads(filepath.Dir(base)) {
			failure := policy.Refusef("The input %s is outside the project, so the sandbox refuses it.", base)
			failure.Hint = "Allow the path with " + p.Spell("read") + "."
			return failure
		}
	}
	return nil
}

// wary reports whether an entry may have been written by someone who could not
// write the project: it came from another machine, or its task is confined.
func (e *Entry) wary(run *runMetadata) bool { return run.Imported || e.cache.policy != nil }

// declares fails unless the task's declarations select each of the outputs.
func (e *Entry) declares(outputs []output) error {
	for i := range outputs {
		o := &outputs[i]
		path := e.cache.absolute(string(o.Path))
		file := o.Kind != kindFolder && e.outputSet.Match(path)
		folder := (o.Kind == kindFolder || o.Kind == kindLink) && e.outputSet.MatchFolder(path)
		// A path such as ../project/x would pass for one outside.
		if !file && !folder || e.cache.relative(path) != string(o.Path) {
			return fmt.Errorf("%.200q is not among the task's declared outputs", o.Path)
		}
	}
	return nil
}

// protects reports whether no wary restore may write at a path, declared or not.
func (e *Entry) protects(name string) bool {
	c := e.cache
	absolute := c.absolute(name)
	if c.policy != nil && !c.policy.Writes(absolute) {
		return true
	}
	top, _, _ := strings.Cut(name, "/")
	return strings.EqualFold(top, ".git") || c.Owns(absolute) || slices.Contains(e.dispatch.Sources, absolute)
}

// checkWrites doubts a plan that changes something protected, or anything behind a link.
func (e *Entry) checkWrites(plan *restorePlan) error {
	c := e.cache
	var changed []string
	for _, i := range plan.wrong {
		o := &plan.run.Outputs[i]
		if changed = append(changed, string(o.Path)); o.Kind != kindFolder && c.policy != nil && c.policy.HoldsProtected(c.absolute(string(o.Path))) {
			return doubt(fmt.Sprintf("Output %s holds protected files", c.absolute(string(o.Path))))
		}
	}
	for i := range plan.stale {
		changed = append(changed, plan.stale[i].path)
	}
	obstacles := map[string]bool{}
	for _, name := range plan.obstacles {
		obstacles[name] = true
	}
	checked := map[string]bool{".": true}
	for _, name := range changed {
		if e.protects(name) {
			return doubt(fmt.Sprintf("Output %s is protected", c.absolute(name)))
		}
		for dir := path.Dir(name); !checked[dir]; dir = path.Dir(dir) {
			checked[dir] = true
			info, err := os.Lstat(c.absolute(dir))
			linked := err == nil && info.Mode().Type() == fs.ModeSymlink && !obstacles[dir] && firstAbove(dir, obstacles) == ""
			if linked || e.protects(dir) {
				return doubt(fmt.Sprintf("Output %s lies behind a link or a protected path", c.absolute(name)))
			}
		}
	}
	return nil
}
