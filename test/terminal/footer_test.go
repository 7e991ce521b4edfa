package terminal_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

const kitchen = `
tasks.register("chop", async () => { await gate("chopped"); console.log("onions are chopped"); });
tasks.register("boil", async ({ context }) => {
  context.progress(29, 100, "rolling\n\x1b[2Jboil");
  await gate("boiled");
});
tasks.register("serve", { dependsOn: ["chop", "boil"] });
`

func TestFooterFollowsTheRunAndIsErased(t *testing.T) {
	t.Parallel()
	p := project(t, kitchen)
	c := attach(t, p, 100, p.Command("serve", "--max-workers=2", "--heartbeat-interval=50", "--summary"))
	c.see(`^Tasks       1 pending \| 2 running \| 0 done \(3 scheduled\)\nDuration    \d+m?s\n > \w+.*\n > \w+.*\z`)
	c.see(`^ > boil  █{5}░{15} 29% rolling boil  \d+ MiB, \d+m?s CPU$`)

	p.Write("chopped", "")
	screen := c.see(`(?s)onions are chopped.*Task chop DONE.*^Tasks       1 pending \| 1 running \| 1 done`)
	if strings.Count(screen, "Duration") > 1 {
		t.Errorf("an old footer was left behind:\n%s", screen)
	}

	c.resize(30, 24)
	c.see(`^ > boil  █{2}░{5} 29% rolling…$`)
	c.resize(100, 24)

	p.Write("boiled", "")
	screen = c.end(0)
	check.Contains(t, screen, "RUN SUCCESSFUL", "Memory and CPU")
	check.Lacks(t, screen, "scheduled", " > ", "░")
}

func TestFooterIsErasedOnASignal(t *testing.T) {
	t.Parallel()
	p := project(t, kitchen)
	c := attach(t, p, 100, p.Command("chop", "--cancel-grace=1"))
	c.see(`^ > chop`)
	c.Signal(syscall.SIGTERM)
	screen := c.end(143)
	check.Contains(t, screen, "Task chop CANCELED", "Interrupted by SIGTERM", "RUN INTERRUPTED")
	check.Lacks(t, screen, "scheduled")
}

func TestFooterLetsATaskOverwriteItsLine(t *testing.T) {
	t.Parallel()
	p := project(t, `tasks.register("count", async () => {
  process.stdout.write("step 1 of 3\rstep 2 of 3"); await gate("next");
  process.stdout.write("\rstep 3 of 3"); await gate("last");
});`)
	c := attach(t, p, 100, p.Command("count"))
	c.see(`^step 1 of 3\n\nTasks `)
	p.Write("next", "")
	c.see(`STARTED\n\nstep 2 of 3\n\nTasks `)
	p.Write("last", "")
	check.Contains(t, c.end(0), "STARTED\n\nstep 3 of 3\n\n✓ Task count DONE")
}

func TestFooterStaysOff(t *testing.T) {
	t.Parallel()
	for _, choice := range []string{"--no-footer", "--reporter=agent", "--json", "CI=1", "TERM=dumb"} {
		t.Run(choice, func(t *testing.T) {
			t.Parallel()
			p := project(t, `tasks.register("greet", () => console.log("hello"));`)
			args := []string{"greet", choice}
			if name, value, _ := strings.Cut(choice, "="); name[0] != '-' {
				p.Setenv(name, value)
				args = args[:1]
			}
			c := attach(t, p, 100, p.Command(args...))
			check.Contains(t, c.end(0), "hello")
			check.Lacks(t, string(c.output()), "scheduled", "\x1b[J")
		})
	}
}

func TestFooterRestsBetweenTheRoundsOfAWatch(t *testing.T) {
	t.Parallel()
	p := project(t, `
tasks.register("copy", { run() {}, inputs: Inputs.files("package.json"), outputs: Outputs.dirs("out") });
`)
	c := attach(t, p, 100, p.Command("copy", "--watch"))
	c.see(`Watching for changes.*\z`)
	c.press("\x03")
	check.Contains(t, c.end(0), "RUN SUCCESSFUL", "1 task executed")
}

func TestFooterCountsAddUp(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, `
tasks:
  cached: {run: "true", inputs: [], outputs: []}
  broken: {run: "false"}
  slow: {run: 'until [ -e go ]; do sleep 0.02; done'}`)
	p.Run("cached").Expect(t, 0)
	c := attach(t, p, 80, p.Command("cached", "broken", "slow", "--continue"))
	c.see(`0 pending \| 1 running \| 1 done \| 1 failed \(3 scheduled\)`)
	p.Write("go", "")
	c.end(1)
}
