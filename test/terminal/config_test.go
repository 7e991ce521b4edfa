package terminal_test

import (
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// The second and third runs would use the snapshot of the one before, if it did not know of the question.
func TestConfigSeesTheTerminal(t *testing.T) {
	t.Parallel()
	p := project(t, `const seen = Boolean(process.stdout.isTTY);
		tasks.register("tell", {
			description: "listed " + seen, isolation: "fresh",
			run: () => console.log("config", seen, "body", Boolean(process.stdout.isTTY)),
		});`)
	p.Setenv("NO_COLOR", "1")
	check.Contains(t, p.Run("tell").Expect(t, 0).Stdout, "config false body false")
	check.Contains(t, attach(t, p, 80, p.Command("tell")).end(0), "config true body false")
	check.Contains(t, p.Run("--list").Expect(t, 0).Stdout, "listed false")
}
