// Package planning_test checks, on the built binary, which tasks run and in what order.
package planning_test

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }
