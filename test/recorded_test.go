// Package test drives the built binary through whole runs. Its folders each test one area in depth.
package test

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestRecorded(t *testing.T) {
	// Since version 4.2.0 of the spec, a command gets NO_COLOR in place of FORCE_COLOR under the agent reporter.
	noForcedColor := harness.Departure{Recorded: " colour=1\n", Ours: " colour=\n"}
	harness.ReplayRecorded(t, "testdata/cases", map[string]harness.Departure{
		"builtin-exec.txt":             noForcedColor,
		"builtin-package-managers.txt": noForcedColor,
		// Nadle has no mark for a task that passed only on a retry.
		"task-retries.txt": {Recorded: "DONE graft <time>\n", Ours: "DONE graft <time>\nFLAKY graft 3 attempts\n"},
	})
}
