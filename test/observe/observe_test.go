// Package observe_test checks Inputs.auto() and Outputs.auto().
package observe_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// The outcomes of the agent reporter.
const ran, upToDate, restored, failed = "DONE", "UP-TO-DATE", "FROM-CACHE", "FAILED"

// checkout is a git repository with a task named build.
type checkout struct {
	*harness.Project
	t *testing.T
}

func newCheckout(t *testing.T, archives ...string) checkout {
	t.Helper()
	if err := observe.Available(); err != nil {
		t.Skip("this machine cannot observe:", err)
	}
	c := checkout{harness.NewProject(t, append([]string{"-- .gitignore --\ndist\nnode_modules\n"}, archives...)...), t}
	c.sh("git init -q; mkdir ../tmp")
	c.Setenv("TMPDIR", c.Path("../tmp"))
	return c
}

// observing returns a checkout whose build runs a line with auto inputs and outputs, after a line that sets it up.
func observing(t *testing.T, setup, line string) checkout {
	t.Helper()
	t.Parallel()
	c := newCheckout(t, config(line, "auto", "auto"))
	c.sh(setup)
	return c
}

func config(line, inputs, outputs string) string {
	const text = "-- nadle.config.yaml --\ntasks:\n  build:\n    run: %s\n    inputs: %s\n    outputs: %s\n"
	return fmt.Sprintf(text, strconv.Quote(line), inputs, outputs)
}

func (c checkout) sh(script string) string {
	c.t.Helper()
	return c.Shell("set -e\n"+script).Expect(c.t, 0).Stdout
}

// after runs a shell line and then the build, in one shell. It checks the outcome, and that each text is printed.
// Unless one of them is about that, the run must have been saved.
func (c checkout) after(edit, outcome string, texts ...string) {
	c.t.Helper()
	result := c.Shell("set -e\n" + edit + "\nnadle build --reporter agent --why")
	all := result.Stdout + result.Stderr
	if !strings.Contains(all, outcome+" build") ||
		strings.Contains(all, "was not saved to") && !strings.Contains(strings.Join(texts, ""), "not saved") {
		c.t.Fatalf("after %q: want %s, got %s", edit, outcome, result)
	}
	check.Contains(c.t, all, texts...)
}

func (c checkout) holds(name, want string) {
	c.t.Helper()
	if got := strings.TrimSpace(c.Read(name)); got != want {
		c.t.Fatalf("%s holds %q, want %q", name, got, want)
	}
}
