package terminal_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// yamlProject returns a project with this YAML config, outside CI.
func yamlProject(t *testing.T, config string) *harness.Project {
	t.Helper()
	p := harness.NewProject(t)
	p.Write("nadle.config.yaml", config)
	p.Unsetenv("CI")
	p.Setenv("TERM", "xterm")
	return p
}

const askingTasks = `
tasks:
  one: {interactive: true, run: 'printf "one? "; read answer < /dev/tty; echo "one got $answer"'}
  two: {interactive: true, run: 'printf "two? "; read answer; echo "two got $answer"'}
  noise: {run: 'until [ -e go ]; do sleep 0.02; done; echo noise'}
`

func TestInteractiveTasksTakeTurns(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, askingTasks)
	c := attach(t, p, 80, p.Command("one", "two", "--parallel", "--concurrency", "2"))
	first, second := "one", "two"
	if screen := c.see(`^(one|two)\?\z`); strings.HasSuffix(screen, "two?") {
		first, second = second, first
	}
	c.press("yes")
	check.Lacks(t, c.see(first+`\? yes\z`), second+"?")
	c.press("\r")
	c.see(second + `\?\z`)
	c.press("nx\x7fo\r")
	check.Contains(t, c.end(0), first+" got yes\n", second+" got no\n")
}

func TestAQuestionStaysBelowOtherOutput(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, askingTasks)
	c := attach(t, p, 80, p.Command("one", "noise", "--parallel", "--concurrency", "2"))
	c.see(`^one\?\z`)
	p.Write("go", "")
	c.see(`(?s)^noise$.*noise DONE.*^one\?\z`)
	c.press("y\r")
	check.Contains(t, c.end(0), "one? y\none got y\n")
}

func TestInteractiveTaskGetsSingleKeysAndTheSize(t *testing.T) {
	t.Parallel()
	p := project(t, `
tasks.register("keys", { run: ExecTask, interactive: true, options: { command: "node", args: "keys.js" } });`)
	p.Write("keys.js", `
process.stdin.setRawMode(true);
process.stdin.on("data", (key) => key == "q" ? process.exit() : console.log("key", key.toString("hex")));
process.stdout.on("resize", () => console.log("columns", String(process.stdout.columns)));
console.log("\x1b[?25lcolumns", String(process.stdout.columns));`)
	c := attach(t, p, 90, p.Command("keys"))
	c.see(`^columns 90$`)
	c.press("\x03")
	c.see(`^key 03$`)
	c.resize(70, 24)
	c.see(`^columns 70$`)
	c.press("q")
	c.end(0)
}

func TestInteractiveFunctionReadsItsTerminal(t *testing.T) {
	t.Parallel()
	p := project(t, `import { execSync } from "node:child_process";
import { stdout } from "node:process";
import readline from "node:readline/promises";
tasks.register("ask", { interactive: true, run: async ({ context }) => {
	const lines = readline.createInterface(process.stdin, process.stdout);
	console.log("readline got", await lines.question([stdout.isTTY, process.stderr.isTTY, stdout.columns] + "?"));
	lines.close();
	execSync('printf "child? "; read answer; echo "child got $answer"', { stdio: "inherit" });
	console.log("prompt got", await context.prompt("more?"));
} });`)
	c := attach(t, p, 80, p.Command("ask"))
	c.see(`^true,true,80\?\z`)
	c.press("abc\r")
	c.see(`^child\?\z`)
	c.press("a\r")
	c.see(`more\?\z`)
	c.press("b\r")
	check.Contains(t, c.end(0), "readline got abc\n", "child got a\n", "prompt got b\n")
}

func TestInteractiveGoPluginReadsItsTerminal(t *testing.T) {
	t.Parallel()
	p := project(t, `import { goTask } from "nadle";
const Act = goTask("rogue", "Act"), options = { act: "ask" };
tasks.register("piped", { run: Act });
tasks.register("called", { interactive: true, run: ({ context }) => Act.run({ options, context }) });
tasks.register("ask", { interactive: true, run: Act, options });`)
	p.InstallProgram("test/pool/testdata/rogue", "rogue")
	c := attach(t, p, 80, p.Command("piped", "called", "ask", "--max-workers=1"))
	c.see(`^plugin\?\z`)
	c.press("yes\r")
	c.see(`(?s)plugin got yes.*called DONE.*^plugin\?\z`)
	c.press("\x03")
	check.Contains(t, c.end(130), "Task ask CANCELED")
}

func TestCtrlCAtAnInteractiveTaskInterruptsTheRun(t *testing.T) {
	t.Parallel()
	for name, run := range map[string]struct{ line, keys string }{
		"it ends":           {"echo asking; read answer", "\x03"},
		"it ignores Ctrl-C": {"trap '' INT; echo asking; read answer", "\x03\x03"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := yamlProject(t, `tasks: {ask: {interactive: true, retries: 2, run: "`+run.line+`"}}`)
			c := attach(t, p, 80, p.Command("ask"))
			c.see(`^asking$`)
			c.press(run.keys)
			check.Contains(t, c.end(130), "Task ask CANCELED")
		})
	}
}

func TestInteractiveTaskWithoutATerminal(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, "tasks: {ask: {interactive: true, run: read answer || true, inputs: [], outputs: []}}")
	// A question that nobody could answer must be asked again.
	for range 2 {
		check.Contains(t, p.Run("ask").Expect(t, 0).Stderr,
			"Task ask is interactive, but it got no terminal", "not saved to the cache, since it is interactive")
	}
}

func TestScriptsHaveColoursAtATerminalOnly(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, "scripts: {show: {inputs: [package.json], outputs: [file]}}")
	p.Write("package.json", `{"name": "app", "scripts": {"show": "node -p 40+2; node -p 40+3 > file; node draw.js"}}`)
	p.Write("draw.js", `process.stdout.write("\x1b[2J\x1b[Hkept\nframe\n\x1b[1A\x1b[Klast\n")`)
	const yellow = "\x1b[33m42"
	c := attach(t, p, 80, p.Command("show"))
	screen := c.end(0)
	check.Contains(t, string(c.output()), yellow)
	check.Contains(t, screen, "STARTED", "42\nkept\nlast\n")
	check.Lines(t, []string{p.Read("file")}, "43\n")

	for _, flag := range []string{"--replay-logs", "--no-cache"} {
		piped := p.Run("show", flag).Expect(t, 0).Stdout
		check.Contains(t, piped, "42\n")
		check.Lacks(t, piped, yellow)
	}
	p.Setenv("NO_COLOR", "1")
	c = attach(t, p, 80, p.Command("show", "--no-cache"))
	c.end(0)
	if bytes.Contains(c.output(), []byte(yellow)) {
		t.Error("the script printed colours under NO_COLOR")
	}
}
