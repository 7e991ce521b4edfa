// Bench times nadle against other runners on a generated monorepo. Run it from
// the repository's root, with `make bench`. docs/contributing/performance.md has the method.
//
// Invariants:
//   - Each runner has its own copy of the same sources, and they take turns.
//   - A time counts only if the outputs were right afterwards.
//   - No runner gets a daemon, telemetry or the user's home folder.
package main

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// bench holds the settings of one invocation.
type bench struct {
	binary, dir   string
	sizes         []int
	peers         []string
	reps, workers int
	// packages is the size of the monorepo of real tools.
	packages int
}

// run is one row of the results, or several.
type run func(*bench) error

// runs maps the names that -runs takes.
func runs() map[string]run {
	return map[string]run{
		"noop":      onMonorepo(nothingToDo()),
		"lockfile":  onMonorepo(largeLockFile()),
		"restore":   onMonorepo(restore()),
		"uncached":  onMonorepo(uncached()),
		"source":    onMonorepo(sourceEdited()),
		"config":    onMonorepo(configEdited()),
		"clone":     onMonorepo(freshClone()),
		"functions": emptyFunctions,
		"growth":    growth,
		"inputs":    manyInputs,
		"output":    largeOutput,
		"cluster":   clusterSpeedUp,
		"edits":     everyday,
		"observing": observingCost,
		"call":      callCost,
		"idle":      toolsWithNothingToDo,
	}
}

func main() {
	if err := start(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func start() (err error) {
	var b bench
	known := runs()
	chosen := flag.String("runs", "noop,lockfile,restore,uncached,source,config,clone,functions",
		"the runs, out of "+strings.Join(slices.Sorted(maps.Keys(known)), ", "))
	sizes := flag.String("sizes", "100,1000", "the numbers of packages")
	peers := flag.String("peers", "scripts,turbo,nx,wireit,ninja,vp",
		"the runners to compare with; scripts is nadle on package scripts, and vp is only in the runs edits and idle")
	flag.IntVar(&b.reps, "reps", 5, "the timed repetitions of each run")
	flag.IntVar(&b.workers, "workers", 2, "the tasks that each runner may run at once")
	flag.StringVar(&b.binary, "binary", "bin/nadle", "the nadle to time")
	flag.StringVar(&b.dir, "keep", "", "a folder in which the projects stay for the next time (default: a temporary one)")
	flag.IntVar(&b.packages, "packages", 12, "the number of packages in the runs edits, observing and idle")
	calls := flag.Bool("calls", false, "be the task that the run call times")
	flag.Parse()
	if *calls {
		return makeCalls()
	}

	b.peers = list(*peers)
	for _, text := range list(*sizes) {
		size, err := strconv.Atoi(text)
		if err != nil || size < 1 {
			return fmt.Errorf("-sizes has %q, which is no positive number", text)
		}
		b.sizes = append(b.sizes, size)
	}
	for _, name := range list(*chosen) {
		if known[name] == nil {
			return fmt.Errorf("there is no run called %q", name)
		}
	}
	if b.reps < 1 || b.workers < 1 {
		return fmt.Errorf("-reps %d and -workers %d must both be positive", b.reps, b.workers)
	}
	if b.packages < 2 {
		return fmt.Errorf("-packages %d is too few for a library and an app", b.packages)
	}
	if b.dir == "" {
		if b.dir, err = os.MkdirTemp("", "nadle-bench-"); err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(b.dir) }()
	}
	for _, path := range []*string{&b.binary, &b.dir} {
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	fmt.Printf(rowFormat, "Run", "N", "Runner", "Median", "Range", "CPU", "Memory", "Ratio to nadle")
	for _, name := range list(*chosen) {
		if err := known[name](&b); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func list(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
}
