// Package plan_test checks, on the built binary, which tasks run and in what order.
package plan_test

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }

func TestAChainOf100000Tasks(t *testing.T) {
	t.Parallel()
	project := harness.NewProject(t, harness.Fixture(t, "single"), `-- nadle.config.mjs --
import { tasks } from "nadle";
for (let i = 0; i < 100000; i++) tasks.register("t" + i, { dependsOn: i ? "t" + (i - 1) : [] });
`)
	project.Use(harness.PlainBinary(t))
	for flag, want := range map[string]string{"--no-cache": "(done 100000)", "--graph": "─ t0\n"} {
		result := project.Run("t99999", "--reporter", "agent", flag)
		if result.Code != 0 || !strings.Contains(result.Stdout, want) || len(result.Stdout) > 50<<20 {
			t.Errorf("%s: exit %d, %d bytes, want %q in them\n%s", flag, result.Code, len(result.Stdout), want, result.Stderr)
		}
	}
}
