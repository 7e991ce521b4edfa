package packagescripts_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestWatchFollowsGitInputsAndUpstreamSources(t *testing.T) {
	t.Parallel()
	const config = `scripts:
  build: { dependsOn: ^build, inputs: [{ git: . }], outputs: [dist], env: { WORD: first } }
`
	project := harness.NewProject(t, `
-- package.json --
{ "workspaces": ["p/*"] }
-- package-lock.json --
-- .gitignore --
dist
*.tmp
-- p/lib/package.json --
{ "name": "lib" }
-- p/lib/src --
a
-- p/app/package.json --
{ "dependencies": { "lib": "*" },
  "scripts": { "build": "mkdir -p dist && date > dist/out && date > scratch.tmp `+
		`&& echo built $WORD $(cat ../lib/src src/*)" } }
-- p/app/src/1 --
b
`)
	project.Write("nadle.config.yaml", config)
	run := project.Start("build", "--watch", "--reporter", "agent")
	const watching = "Watching for changes"
	built := func(text string) {
		t.Helper()
		run.WaitFor(text, func() bool {
			_, rest, _ := strings.Cut(run.Stdout(), "built "+text+"\n")
			return strings.Contains(rest, watching)
		})
	}
	built("first a b")
	project.Write("p/lib/src", "c\n")
	built("first c b")
	project.Write("p/app/src/2", "d\n")
	built("first c b d")
	project.Write("nadle.config.yaml", strings.Replace(config, "first", "second", 1))
	built("second c b d")
	run.Signal(syscall.SIGINT)
	// The script's own write to an ignored file would cause a round that is up to date.
	if result := run.Wait().Expect(t, 0); strings.Contains(result.Stdout, "UP-TO-DATE") {
		t.Errorf("an ignored file started a round:\n%s", result)
	}
}
