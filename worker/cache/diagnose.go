package cache

import (
	"context"
	"maps"
	"path/filepath"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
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
}

// Diagnosis is what a project's declarations say about one another, and about the disk.
type Diagnosis struct {
	// Unbuilt lists the cacheable tasks that declare outputs, none of which exists.
	Unbuilt []int
	// Overlaps holds each pair of tasks with an output in common, once.
	Overlaps []Conflict
	// Reads holds each pair where First has an output of Second among its inputs.
	// That is sound only if First depends on Second.
	Reads []Conflict
}

// Diagnose compares the declarations of all tasks. It judges by the outputs on disk
// and by paths that the patterns would match, so most of it works before a first
// build. It writes nothing, and passes over a declaration that it cannot read.
func (c *Cache) Diagnose(ctx context.Context, tasks []Placed) (Diagnosis, error) {
	var d Diagnosis
	inputs, outputs := newCatalog(len(tasks)), newCatalog(len(tasks))
	for i, task := range tasks {
		inputs.add(i, task.WorkingDir, task.Task.Inputs)
		outputs.add(i, task.WorkingDir, task.Task.Outputs)
	}
	project := c.project.For(nil)
	overlaps, reads := conflicts{}, conflicts{}
	for i, task := range tasks {
		set := outputs.sets[i]
		if set == nil {
			continue
		}
		found, _ := project.Walk(ctx, set, fileset.WalkOptions{Want: index.NotFolders})
		if err := ctx.Err(); err != nil {
			return d, err
		}
		if len(found) == 0 && task.Task.Cacheable() {
			d.Unbuilt = append(d.Unbuilt, i)
		}
		examples := examplesOf(set)
		for _, entry := range found {
			examples = append(examples, example{entry.Path, entry.Path})
		}
		for _, example := range append(examples, imagined(set, task.WorkingDir, task.Task.Outputs)...) {
			for _, other := range outputs.selecting(example.path) {
				overlaps.note(min(i, other), max(i, other), example.shown)
			}
			for _, other := range inputs.selecting(example.path) {
				reads.note(other, i, example.shown)
			}
		}
	}
	for i, set := range inputs.sets {
		if set == nil {
			continue
		}
		for _, example := range append(examplesOf(set), imagined(set, tasks[i].WorkingDir, tasks[i].Task.Inputs)...) {
			for _, other := range outputs.selecting(example.path) {
				reads.note(i, other, example.shown)
			}
		}
	}
	d.Overlaps, d.Reads = overlaps.sorted(), reads.sorted()
	return d, nil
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
type conflicts map[[2]int]string

func (c conflicts) note(first, second int, path string) {
	if pair := [2]int{first, second}; first != second && c[pair] == "" {
		c[pair] = path
	}
}

func (c conflicts) sorted() (list []Conflict) {
	for _, pair := range slices.SortedFunc(maps.Keys(c), func(a, b [2]int) int { return slices.Compare(a[:], b[:]) }) {
		list = append(list, Conflict{pair[0], pair[1], c[pair]})
	}
	return list
}
