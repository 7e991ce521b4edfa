// Package jsconfig_test drives the built binary through configs, the nadle module and plugins.
package jsconfig_test

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }
