package cache

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/process"
)

const notFolders = fileset.File | fileset.Link | fileset.Special

// inputScan is a task's inputs at one moment.
type inputScan struct {
	// files are sorted by path.
	files []sighting
	// consulted is what has to change for the search to find other files.
	consulted []sighting
	// missing holds the absolute paths of declared files that do not exist.
	missing []string
	// began is from before the first look, in nanoseconds.
	began int64
	// outgrown means that the task's outputs have since joined its inputs.
	outgrown bool
}

// scanInputs finds and fingerprints the declared and implicit inputs.
func (e *Entry) scanInputs(ctx context.Context, earlier sightings) (inputScan, error) {
	c := e.cache
	scan := inputScan{began: c.clock.now()}
	var consultErr error
	found, err := e.inputSet.Walk(ctx, fileset.WalkOptions{
		Want: notFolders | fileset.Missing, Follow: true, Skip: c.skipped(e.inputSet),
		Root: c.root, Produced: e.outputSet, Readable: c.readable(),
		Consult: func(path string) {
			s, err := c.see(ctx, c.relative(c.visible(path)), asConsulted, nil)
			if scan.consulted = append(scan.consulted, s); err != nil {
				consultErr = err
			}
		},
	})
	if err != nil {
		return scan, err
	}
	if consultErr != nil {
		return scan, consultErr
	}

	scan.files = make([]sighting, 0, len(found)+len(e.dispatch.Implicit))
	for _, entry := range found {
		if entry.Kind == fileset.Missing {
			scan.missing = append(scan.missing, entry.Path)
		}
		scan.files = append(scan.files, sighting{path: c.relative(entry.Path)})
	}
	implicit := map[string]bool{}
	for _, path := range e.dispatch.Implicit {
		path = c.relative(filepath.Clean(path))
		implicit[path] = true
		scan.files = append(scan.files, sighting{path: path})
	}
	scan.files = sortedSet(scan.files)

	err = inParallel(len(scan.files), func(i int) (err error) {
		path := scan.files[i].path
		if implicit[path] {
			scan.files[i], err = c.forImplicit().seeShared(ctx, path, earlier[path])
			scan.files[i].implicit = true
		} else {
			scan.files[i], err = c.see(ctx, path, asInput, earlier[path])
		}
		return err
	})
	scan.tidy()
	return scan, err
}

// tidy leaves among the files only those that exist, and consults nothing twice.
func (scan *inputScan) tidy() {
	scan.files = slices.DeleteFunc(scan.files, func(s sighting) bool {
		if s.kind() == kindAbsent {
			s.role = asConsulted
			scan.consulted = append(scan.consulted, s)
		}
		return s.kind() == kindAbsent
	})
	scan.consulted = slices.DeleteFunc(sortedSet(scan.consulted), func(s sighting) bool {
		i, isInput := slices.BinarySearchFunc(scan.files, s, comparePaths)
		return isInput && scan.files[i].stamp == s.stamp && kindOf(s.farMode) != kindFolder
	})
}

// seeShared reads a file such as the lock file once, however many tasks have it as an input.
func (c *Cache) seeShared(ctx context.Context, path string, earlier *sighting) (sighting, error) {
	s, err := c.look(path, asInput)
	if err != nil {
		return s, err
	}
	stored, _ := c.shared.Load(path)
	if known, _ := stored.(*sighting); known.vouchesFor(&s) {
		earlier = known
	}
	if err = c.read(ctx, &s, earlier); err == nil {
		c.shared.Store(path, &s)
	}
	return s, err
}

// scanOutputs looks at all that the declared outputs match, without reading it.
func (e *Entry) scanOutputs(ctx context.Context) (seen []sighting, missing []string, err error) {
	c := e.cache
	found, err := e.outputSet.Walk(ctx, fileset.WalkOptions{
		Want: notFolders | fileset.Folder | fileset.Missing, Skip: c.skipped(e.outputSet), Readable: c.readable(),
	})
	if err != nil {
		return nil, nil, err
	}
	seen = make([]sighting, 0, len(found))
	for _, entry := range found {
		if entry.Kind == fileset.Missing {
			missing = append(missing, entry.Path)
			continue
		}
		s, err := c.look(c.relative(entry.Path), asOutput)
		if err != nil {
			return nil, nil, err
		}
		if s.kind() != kindAbsent && s.path != "." {
			seen = append(seen, s)
		}
	}
	return sortedSet(seen), missing, nil
}

func comparePaths(a, b sighting) int { return strings.Compare(a.path, b.path) }

// sortedSet sorts by path, and keeps the first sighting of each.
func sortedSet(list []sighting) []sighting {
	if !slices.IsSortedFunc(list, comparePaths) {
		slices.SortStableFunc(list, comparePaths)
	}
	return slices.CompactFunc(list, func(a, b sighting) bool { return a.path == b.path })
}

// find returns the sighting of a path in a sorted list, or nil.
func find(sorted []sighting, path string) *sighting {
	if i, ok := slices.BinarySearchFunc(sorted, sighting{path: path}, comparePaths); ok {
		return &sorted[i]
	}
	return nil
}

// inParallel calls do for each index up to n, on several cores if that pays, and
// stops at the first error.
func inParallel(n int, do func(i int) error) error {
	const batch = 256
	var next atomic.Int64
	work := func() error {
		for {
			start := int(next.Add(batch)) - batch
			if start >= n {
				return nil
			}
			for i := start; i < min(start+batch, n); i++ {
				if err := do(i); err != nil {
					next.Store(int64(n))
					return err
				}
			}
		}
	}
	if n <= batch {
		return work()
	}
	var group errgroup.Group
	for range min(process.UseAllCores(), 8) {
		group.Go(work)
	}
	return group.Wait()
}
