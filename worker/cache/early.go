package cache

import (
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache/internal/index"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// EarlyCheck compares files on the idle cores while the project is still loading, for the tasks in the summary that
// have a requested name. It only reads, and a wrong guess costs only those cores' time. What it finds holds until
// something writes to the project, so Discard it before any code of the user's runs. One Precheck can take it over.
//
// Its methods are for one goroutine, and do nothing on nil.
type EarlyCheck struct {
	// summary is nil unless the check has started and is still valid.
	summary func() *index.Summary
	stopped atomic.Bool
}

// Start takes the options that are known without the configs, and the stats that loading shares. Call it once.
func (e *EarlyCheck) Start(root string, options protocol.Options, stats *fileset.Stats, names []string) {
	if e == nil || !options.Cache || options.Force {
		return
	}
	project := index.NewProject(root, options)
	summary := sync.OnceValue(func() *index.Summary { return project.ReadSummary(stats) })
	e.summary = summary
	tasks := sync.OnceValue(func() []key.Name { return named(summary().Tasks(), names) })
	var taken atomic.Int64
	for range runtime.GOMAXPROCS(0) - 1 {
		go func() {
			if len(tasks()) == 0 {
				return
			}
			v := project.Verifier()
			if v == nil {
				return
			}
			defer v.Close()
			for changed := 0; changed < worthSaving && !e.stopped.Load(); {
				i := int(taken.Add(1)) - 1
				if i >= len(tasks()) {
					return
				}
				// After many changes there is probably work to do, and then the precheck ends at once.
				if dispatch, _ := summary().Check(v, tasks()[i]); dispatch == (key.DispatchHash{}) {
					changed++
				}
			}
		}()
	}
}

// named keeps the tasks that seem to have one of the names.
func named(tasks []key.Name, names []string) []key.Name {
	var endings []string
	for _, name := range names {
		endings = append(endings, string(key.NameOf(":"+name)))
	}
	return slices.DeleteFunc(tasks, func(task key.Name) bool {
		return !slices.ContainsFunc(endings, func(ending string) bool { return strings.HasSuffix(string(task), ending) })
	})
}

// Discard stops the check, and forgets what it has found.
func (e *EarlyCheck) Discard() {
	if e != nil {
		e.stopped.Store(true)
		e.summary = nil
	}
}

// handOver ends the check, and returns its summary if that is valid and is the project's: a config may move the cache.
func (e *EarlyCheck) handOver(project *index.Project) *index.Summary {
	defer e.Discard()
	if e == nil || e.summary == nil || e.summary().Path != project.SummaryPath() {
		return nil
	}
	return e.summary()
}
