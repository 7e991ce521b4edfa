// Package specrules holds transcripts of the spec's rules that no recorded case shows, named after their section, and
// of the places where we differ from Nadle on purpose. Their expected output comes from the rules, not from a run.
package specrules

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestSpec(t *testing.T) { harness.Replay(t, "testdata") }
