// Package watch_test checks `--watch` on the built binary.
package watch_test

import (
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

const watching = "Watching for changes"

// session follows the output of one --watch.
type session struct {
	*harness.Process
	t       *testing.T
	project *harness.Project
}

func watch(t *testing.T, task string, archives ...string) session {
	t.Parallel()
	project := harness.NewProject(t, archives...)
	return session{project.Start(task, "--watch"), t, project}
}

// after runs a script, and waits for a round that prints text and then ends.
func (s session) after(script, text string) {
	s.t.Helper()
	var stdout, stderr int
	if script != "" {
		stdout, stderr = len(s.Stdout()), len(s.Stderr())
		s.project.Shell(script).Expect(s.t, 0)
	}
	s.WaitFor(strconv.Quote(text)+" after "+strconv.Quote(script), func() bool {
		printed := s.Stdout()[stdout:]
		if _, rest, found := strings.Cut(printed, text); found {
			return strings.Contains(rest, watching)
		}
		return strings.Contains(s.Stderr()[stderr:], text) && strings.Contains(printed, watching)
	})
}

func (s session) stop() {
	s.t.Helper()
	s.Signal(syscall.SIGINT)
	s.Wait().Expect(s.t, 0)
}

func TestWatchSeesFilesAndFoldersComeAndGo(t *testing.T) {
	s := watch(t, "list", harness.Fixture(t, "single"), `-- nadle.config.mjs --
import { tasks, ExecTask, Inputs } from "nadle";
tasks.register("list", {
  run: ExecTask, options: { command: "sh", args: ["-c", "echo [$(find src -type f | sort)]; ! test -e src/bad"] },
  inputs: Inputs.dirs("src")
});
-- src/a --
`)
	s.after("", "[src/a]")
	s.after("echo > src/b", "[src/a src/b]")
	s.after("mkdir -p src/c/d && echo > src/c/d/e", "[src/a src/b src/c/d/e]")
	s.after("mv src/c src/f && rm src/a", "[src/b src/f/d/e]")
	s.after("echo > src/bad", "Command failed with exit code 1")
	s.after("rm -r src && mkdir src && echo > src/g", "[src/g]")
	s.stop()
}

func TestWatchReloadsConfigs(t *testing.T) {
	s := watch(t, "greet", `-- package.json --
{ "type": "module" }
-- pnpm-workspace.yaml --
packages: ["libs/*"]
-- nadle.config.mjs --
import { tasks, Inputs } from "nadle";
import { word } from "./lib/word.mjs";
tasks.register("greet", { run: () => console.log("says", word), inputs: Inputs.files("input") });
-- lib/word.mjs --
export const word = "hello";
-- input --
`)
	s.after("", "says hello")
	s.after(`echo 'export const word = "hi";' > lib/word.mjs`, "says hi")
	s.after(`echo 'export { word } from "./later.mjs";' > lib/word.mjs`, "later.mjs")
	s.after(`echo 'export const word = "hey";' > lib/later.mjs`, "says hey")
	s.after(`mkdir -p libs/new && echo { > libs/new/package.json`, "libs/new/package.json:1")
	s.after(`echo {} > libs/new/package.json`, "says hey")
	s.after(`echo 'import { tasks } from "nadle"; tasks.register("greet");' > libs/new/nadle.config.ts`, "libs:new:greet")
	s.stop()
}

func TestWatchRunsAgainAfterAChangeDuringARun(t *testing.T) {
	s := watch(t, "copy", harness.Fixture(t, "single"), `-- nadle.config.mjs --
import { tasks, ExecTask, Inputs, Outputs } from "nadle";
tasks.register("copy", {
  run: ExecTask, options: { command: "./copy" }, inputs: Inputs.files("*.txt"), outputs: Outputs.files("out.txt")
});
-- copy --
#!/bin/sh
text=$(cat in.txt)
echo "read $text"
until [ -e gate ]; do sleep 0.05; done
echo "$text" > out.txt
-- in.txt --
first
`)
	s.WaitForOutput("read first")
	s.after("echo second > in.txt && touch gate", "read second")
	s.stop()
	if got := s.project.Read("out.txt"); got != "second\n" {
		t.Errorf("out.txt holds %q", got)
	}
}

func TestWatchEndsTheOldRunFirst(t *testing.T) {
	for name, ending := range map[string]string{"a server": "wait", "a daemon": "exit"} {
		t.Run(name, func(t *testing.T) {
			s := watch(t, "serve", harness.Fixture(t, "single"), `-- nadle.config.mjs --
import { tasks, ExecTask, Inputs } from "nadle";
tasks.register("serve", { run: ExecTask, options: { command: "./serve" }, inputs: Inputs.files("page") });
-- serve --
#!/bin/sh
if [ -e pid ] && kill -0 "$(cat pid)" 2> /dev/null; then old=alive; else old=gone; fi
sleep 60 > /dev/null 2>&1 &
echo $! > pid
echo "serving $(cat page), the old one is $old"
`+ending+`
-- page --
one
`)
			s.WaitForOutput("serving one")
			s.project.Write("page", "two")
			s.WaitForOutput("serving two")
			if !strings.Contains(s.Stdout(), "serving two, the old one is gone") {
				t.Error(s.Stdout())
			}
			if pid, err := strconv.Atoi(strings.TrimSpace(s.project.Read("pid"))); err == nil {
				_ = syscall.Kill(pid, syscall.SIGKILL)
			}
			s.stop()
		})
	}
}
