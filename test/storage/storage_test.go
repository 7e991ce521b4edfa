// Package storage tests where a run keeps its files, what is readable in them, and how many of them stay.
package storage

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }

func TestALogReachesItsEntryFromAnotherFileSystem(t *testing.T) {
	t.Parallel()
	elsewhere, err := os.MkdirTemp("/dev/shm", "nadle-test-") //nolint:usetesting // It needs this file system.
	if err != nil {
		t.Skip("This machine has no /dev/shm:", err)
	}
	t.Cleanup(func() { check.NoError(t, os.RemoveAll(elsewhere)) })
	p := harness.NewProject(t, check.ReadFile(t, "testdata/fixtures/blocks.txt"))
	p.Setenv("XDG_CACHE_HOME", elsewhere)
	p.Run("a").Expect(t, 0)
	check.Contains(t, p.Shell("cat node_modules/.cache/nadle/tasks/root_a/runs/*/output.log").Stdout, "made a")
	check.Lacks(t, p.Shell("ls -R $XDG_CACHE_HOME").Stdout, "root_a.log")
}

// A large cache is not measured after each run, so its usage file has to say when it is too large.
func TestALargeCacheStaysWithinItsSize(t *testing.T) {
	t.Parallel()
	config := "tasks:\n"
	for _, name := range strings.Split("abcdefghijklmnopqrstuvwxyz", "") {
		config += "  " + name + ": { run: 'head -c 20000 /dev/zero > " + name + ".out', " +
			"inputs: [env: [V]], outputs: { files: " + name + ".out } }\n"
	}
	p := harness.NewProject(t)
	p.Write("nadle.config.yaml", config)
	p.Setenv("NADLE_MAX_CACHE_SIZE", "1400000")
	var stats struct{ Size, Entries int }
	for _, version := range []string{"1", "2", "3"} {
		p.Setenv("V", version)
		p.Run("?", "--parallel").Expect(t, 0)
		stats = check.Decode[struct{ Size, Entries int }](t, p.Run("--cache-stats", "--json").Stdout)
	}
	onDisk := check.Decode[int](t, p.Shell("cat $(find .nadle/tasks/*/runs -type f) | wc -c").Stdout)
	if stats.Size != onDisk || onDisk > 1_260_000 || stats.Entries <= 52 {
		t.Errorf("got %+v, with %d bytes on disk", stats, onDisk)
	}
	p.Setenv("V", "2")
	check.Contains(t, p.Run("?", "--reporter=agent").Stdout, "cached 26")
}

// The first release wrote no usage file. One that begins later must not pass for the count of the whole cache.
func TestEntriesFromBeforeTheUsageFileCountTowardTheSize(t *testing.T) {
	t.Parallel()
	config := "tasks:\n" +
		"  big: { run: 'head -c 1000000 /dev/zero > big.out', inputs: [env: [V]], outputs: { files: big.out } }\n"
	for i := range 52 {
		config += fmt.Sprintf("  t%d: { run: 'touch %[1]d.out', inputs: [env: [V]], outputs: { files: %[1]d.out } }\n", i)
	}
	p := harness.NewProject(t)
	p.Write("nadle.config.yaml", config)
	p.Run("big").Expect(t, 0)
	p.Shell("rm .nadle/nadle-state/usage").Expect(t, 0)
	p.Run("t*", "--parallel", "--max-cache-size", "900000").Expect(t, 0)
	stats := check.Decode[struct{ Size, Entries int }](t, p.Run("--cache-stats", "--json").Stdout)
	if stats.Entries != 52 || stats.Size > 900_000 {
		t.Errorf("got %+v, want only the 52 small entries", stats)
	}
}
