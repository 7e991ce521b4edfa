//go:build linux

package sandbox

import (
	"strings"
	"testing"
)

// The task waits for a file in a folder that it does not write, and so sees as it is in the project.
const rewriter = `tasks:
  format:
    run: |
      sed -i s/old/new/ src/edited src/other; rm -r src/gone; echo task > src/both; echo rewritten
      until ls signals | grep -q go; do sleep 0.02; done
    inputs: []
    outputs: [dirs: src]
    sandbox: true
  half: { run: "sleep 600 & true", inputs: [], outputs: [], sandbox: true }
-- src/edited --
old
-- src/other --
old
-- src/gone/file --
-- signals/none --
`

func TestWhatIsSavedDuringATaskSurvivesItsEnd(t *testing.T) {
	t.Parallel()
	p := confinable(t, inYAML+rewriter)
	run := p.start("format")
	run.WaitForOutput("rewritten\n")
	for _, name := range []string{"src/edited", "src/both", "src/gone/new", "signals/go"} {
		p.Write(name, "mine")
	}
	said := run.Wait().Expect(t, 0).Stderr
	for _, name := range []string{"src/edited", "src/both", "src/gone/new"} {
		p.holds(name, "mine")
		if !strings.Contains(said, name) {
			t.Errorf("%s is not named in %q", name, said)
		}
	}
	p.holds("src/other", "new\n")
	p.lacks("src/gone/file", ".nadle/tasks", "node_modules/.cache/nadle/tasks")
}

func TestATaskWhoseWorkTheSandboxEndsIsNotSaved(t *testing.T) {
	t.Parallel()
	said := confinable(t, inYAML+rewriter).run(0, "half")
	if !strings.Contains(said, `not saved to the cache, since its sandbox ended "sleep`) {
		t.Errorf("got %q", said)
	}
}
