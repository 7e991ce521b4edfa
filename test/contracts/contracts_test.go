// Package contracts_test checks what version 4.2 of the Nadle spec, real Nadle projects and Node itself expect.
package contracts_test

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }
