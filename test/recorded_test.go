// Package test drives the built binary through whole runs. Its folders each test one area in depth.
package test

import (
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestRecorded(t *testing.T) { harness.ReplayRecorded(t, "testdata/cases") }
