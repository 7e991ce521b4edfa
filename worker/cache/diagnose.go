package cache

import (
	"cmp"
	"context"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Placed is a task with its absolute working directory.
type Placed struct {
	Task       *protocol.Task
	WorkingDir string
}

// Conflict is a path that two tasks declare. First and Second index the list of tasks.
type Conflict struct {
	First, Second int
	// Path is absolute. It is one example, which need not exist, or a pattern.
	Path string
	// Output is where the declaration of Second that holds Path starts.
	Output string
	// Unignored means that First reads Path only because git does not ignore it.
	Unignored bool
}

// Unmatched is an input pattern that matches no file, and no output of a task. Task indexes the list of tasks.
type Unmatched struct {
	Task    int
	Pattern string
}

// Diagnosis is what a project's declarations say about one another, and about the disk.
type Diagnosis struct {
	// Unbuilt lists the cacheable tasks that declare outputs, none of which exists, and whose last run saved no entry.
	Unbuilt []int
	// Overlaps holds each pair of tasks with an output in common, once.
	Overlaps []Conflict
	// Reads holds each pair where First has an output of Second among its inputs.
	// That is sound only if First depends on Second.
	Reads     []Conflict
	Unmatched []Unmatched
}

// diagnoser is the state of one Diagnose.
type diagnoser struct {
	project *index.Project
	ignores *fileset.Ignores
	// named holds the inputs without those of Inputs.git(), which only git's rules can decide.
	inputs, named, outputs *catalog
	overlaps, reads        conflicts
	// read holds, for each task, an output of every other task that it reads.
	read map[int][]string
	// matched remembers, for a list of declarations with absolute patterns, whether it selects a file.
	matched map[string]bool
}

// Diagnose compares the declarations of all tasks. It judges by the files that a task has written, and before its first
// run by paths that its patterns would match. It writes nothing, and passes over a declaration that it cannot read.
func (c *Cache) Diagnose(ctx context.Context, tasks []Placed) (Diagnosis, error) {
	d := diagnoser{
		project: c.project.For(nil), overlaps: conflicts{}, reads: conflicts{},
		inputs: newCatalog(len(tasks)), named: newCatalog(len(tasks)), outputs: newCatalog(len(tasks)),
		read: map[int][]string{}, matched: map[string]bool{},
	}
	d.ignores = fileset.NewIgnores(d.project.Root, func(path string) bool {
		return d.project.Policy == nil || d.project.Policy.Reads(path)
	})
	for i, task := range tasks {
		d.inputs.add(i, task.WorkingDir, task.Task.Inputs)
		d.named.add(i, task.WorkingDir, withoutGit(task.Task.Inputs))
		d.outputs.add(i, task.WorkingDir, task.Task.Outputs)
	}
	var result Diagnosis
	for i, task := range tasks {
		if d.outputs.sets[i] != nil && ctx.Err() == nil && !d.compareOutputs(ctx, i, task) && task.Task.Cacheable() {
			result.Unbuilt = append(result.Unbuilt, i)
		}
	}
	for i, task := range tasks {
		if d.inputs.sets[i] == nil || ctx.Err() != nil {
			continue
		}
		for _, example := range expected(d.named.sets[i], task.WorkingDir, task.Task.Inputs) {
			for _, writer := range d.outputs.selecting(example.path) {
				d.note(d.reads, Conflict{First: i, Second: writer}, example)
			}
		}
		for _, pattern := range d.unmatched(ctx, i, task) {
			result.Unmatched = append(result.Unmatched, Unmatched{i, pattern})
		}
	}
	result.Overlaps, result.Reads = d.overlaps.sorted(), d.reads.sorted()
	return result, ctx.Err()
}

// compareOutputs finds the tasks that write or read a task's outputs. It reports whether the task has been built.
func (d *diagnoser) compareOutputs(ctx context.Context, writer int, task Placed) (built bool) {
	set := d.outputs.sets[writer]
	found, _ := d.project.Walk(ctx, set, fileset.WalkOptions{Want: index.NotFolders})
	written, declared := make([]example, len(found)), expected(set, task.WorkingDir, task.Task.Outputs)
	for i, entry := range found {
		written[i] = example{entry.Path, entry.Path}
	}
	for _, example := range slices.Concat(declared, written) {
		for _, other := range d.outputs.selecting(example.path) {
			d.note(d.overlaps, Conflict{First: min(writer, other), Second: max(writer, other)}, example)
		}
	}
	last := d.project.Read(key.NameOf(task.Task.ID))
	saved := last != nil && last.Key != key.Key{}
	ignored := func(e example) bool { return d.ignores.Ignored(e.path, false) }
	// Shared configs list folders that most packages never make. If git ignores one, the others prove nothing.
	guessIgnored := false
	if len(found) == 0 && (!saved || !Bare(last.Fingerprint)) {
		written, guessIgnored = declared, slices.ContainsFunc(declared, ignored)
	}
	for _, example := range written {
		for _, reader := range d.inputs.selecting(example.path) {
			byGit := !d.named.sets[reader].Match(example.path)
			own := d.outputs.sets[reader]
			if byGit && (guessIgnored || ignored(example) || own != nil && own.Match(example.path)) {
				continue
			}
			if d.note(d.reads, Conflict{First: reader, Second: writer, Unignored: byGit}, example) {
				d.read[reader] = append(d.read[reader], example.path)
			}
		}
	}
	return len(found) > 0 || saved
}

// note keeps the first example for a pair of tasks, and reports whether this is it.
func (d *diagnoser) note(all conflicts, c Conflict, e example) bool {
	pair := [2]int{c.First, c.Second}
	if _, known := all[pair]; known || c.First == c.Second {
		return false
	}
	c.Path = e.shown
	bases := d.outputs.sets[c.Second].Bases()
	if i := slices.IndexFunc(bases, func(base string) bool { return subpath.Within(base, e.path) }); i >= 0 {
		c.Output = bases[i]
	}
	all[pair] = c
	return true
}

// withoutGit keeps only the exclusions of a git declaration, since those apply to the whole list.
func withoutGit(declarations []protocol.Declaration) []protocol.Declaration {
	declarations = slices.Clone(declarations)
	for i, declaration := range declarations {
		if declaration.Type == protocol.DeclareGit {
			patterns := slices.DeleteFunc(slices.Clone(declaration.Patterns), selects)
			declarations[i] = protocol.Declaration{Type: protocol.DeclareDirs, Patterns: patterns}
		}
	}
	return declarations
}

// selects is false for an exclusion. A pattern such as "!(a|b)" is none.
func selects(pattern string) bool {
	return !strings.HasPrefix(pattern, "!") || strings.HasPrefix(pattern, "!(")
}

// catalog finds the tasks that select a path without asking every one of them.
type catalog struct {
	sets   []*fileset.Set
	byBase map[string][]int
}

func newCatalog(tasks int) *catalog {
	return &catalog{sets: make([]*fileset.Set, tasks), byBase: map[string][]int{}}
}

func (c *catalog) add(task int, dir string, declarations []protocol.Declaration) {
	set, err := fileset.Declared(dir, declarations)
	if err != nil || len(declarations) == 0 {
		return
	}
	c.sets[task] = set
	for _, base := range set.Bases() {
		c.byBase[base] = append(c.byBase[base], task)
	}
}

func (c *catalog) selecting(path string) (tasks []int) {
	for base := path; ; base = filepath.Dir(base) {
		for _, task := range c.byBase[base] {
			if c.sets[task].Match(path) {
				tasks = append(tasks, task)
			}
		}
		if base == filepath.Dir(base) {
			return tasks
		}
	}
}

// conflicts holds the first example for each pair of tasks.
type conflicts map[[2]int]Conflict

func (c conflicts) sorted() []Conflict {
	return slices.SortedFunc(maps.Values(c), func(a, b Conflict) int { return cmp.Or(a.First-b.First, a.Second-b.Second) })
}
