// Package packagescripts_test checks, on the built binary, package scripts as tasks and "^".
package packagescripts_test

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }
