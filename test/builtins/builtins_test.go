// Package builtins drives the built-in tasks through the binary.
package builtins

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }
