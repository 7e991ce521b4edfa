package pool

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestTheLongestPathStartsFirst(t *testing.T) {
	t.Parallel()
	p := newProject(t, 2, `
for (const name of ["a", "b", "c", "head"]) sh(name, "true");
sh("tail", "true", { dependsOn: "head" });
tasks.register("all", { dependsOn: ["a", "b", "c", "tail"] });
`)
	const file = "node_modules/.cache/nadle/nadle-state/durations"
	p.Write("node_modules/installed", "")
	p.run(0, "all")
	check.InOrder(t, p.Read(file), "nadle-durations 1\n", " root:tail\n")

	// Whichever two start first wait for each other, so that no third overtakes.
	p.Write("nadle.config.mjs", strings.ReplaceAll(p.Read("nadle.config.mjs"), `sh(name, "true")`,
		`sh(name, "echo " + name + " >> started; until [ $(wc -l < started) -ge $MEET ]; do sleep 0.01; done")`))
	started := func(flags, meet string) string {
		p.Write(file, "nadle-durations 1\n10 root:a\n20 root:b\n500 root:c\n1 root:head\n900 root:tail\ngarbage\n")
		p.Write("started", "")
		p.Setenv("MEET", meet)
		p.Run("all", flags).Expect(t, 0)
		return strings.Join(strings.Fields(p.Read("started")), " ")
	}
	if got := started("--max-workers=2", "2"); !strings.HasPrefix(got, "head c ") && !strings.HasPrefix(got, "c head ") {
		t.Errorf("with two workers: %s", got)
	}
	if got := started("--max-workers=1", "1"); got != "a b c head" {
		t.Errorf("with one worker: %s", got)
	}
}

func TestContinueRunsAllThatDoesNotDependOnAFailure(t *testing.T) {
	withEachPool(t, `
sh("aground", "exit 3");
sh("stranded", "true", { dependsOn: "aground" });
tasks.register("far", { dependsOn: "stranded" });
fn("adrift", () => { throw new Error("no wind"); });
sh("free", "true");
`, func(t *testing.T, p project) {
		for _, mode := range []string{"", " --parallel"} {
			result := p.run(1, "far adrift free --continue"+mode)
			check.InOrder(t, result.Stdout, "DONE free", "(done 1 failed 2 skipped 2)")
			check.Lacks(t, result.Stdout, "stranded", "CANCELED")
		}
	})
}

func TestTasksSeeWhatBeforeAllPutsInTheEnvironment(t *testing.T) {
	withEachPool(t, `
import { use } from "nadle";
process.env.CONFIG = "north";
use({ name: "dotenv", hooks: { beforeAll() { process.env.HOOK = "south"; } } });
sh("command", "echo $CONFIG $HOOK");
fn("function", () => console.log(process.env.CONFIG, process.env.HOOK));
`, func(t *testing.T, p project) {
		check.InOrder(t, p.run(0, "command function").Stdout, "north south", "DONE command", "north south", "DONE function")
	})
}
