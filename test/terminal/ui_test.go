package terminal_test

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/charmbracelet/x/vt"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// fullScreen is a console whose output is played on a terminal of a fixed size.
type fullScreen struct {
	*console
	emulator *vt.Emulator
	played   int
}

func openFullScreen(t *testing.T, p *harness.Project, args ...string) *fullScreen {
	t.Helper()
	f := &fullScreen{console: attach(t, p, 100, p.Command(args...)), emulator: vt.NewEmulator(100, 24)}
	go func() { _, _ = io.Copy(io.Discard, f.emulator) }()
	return f
}

// see waits until the screen matches each pattern in turn.
func (f *fullScreen) see(patterns ...string) (screen string) {
	f.t.Helper()
	seen := false
	defer func() {
		if !seen {
			f.t.Logf("the screen:\n%s", screen)
		}
	}()
	for _, pattern := range patterns {
		re := regexp.MustCompile("(?m)" + pattern)
		harness.Eventually(f.t, "the screen to match "+pattern, func() bool {
			f.played += check.Must(f.emulator.Write(f.output()[f.played:]))
			screen = f.emulator.String()
			return re.MatchString(screen)
		})
	}
	seen = true
	return screen
}

func (f *fullScreen) resize(columns, rows int) {
	f.emulator.Resize(columns, rows)
	f.console.resize(columns, rows)
}

// end returns what stays on the screen.
func (f *fullScreen) end(code int, last string) string {
	f.t.Helper()
	f.Wait().Expect(f.t, code)
	screen := f.see(last)
	f.expectRestored()
	if f.emulator.IsAltScreen() {
		f.t.Error("the second screen was left on")
	}
	return screen
}

const servers = `
tasks:
  build: {run: echo built}
  api:
    dependsOn: build
    envFile: .env
    service: {ports: [PORT], ready: {log: listening}}
    run: |
      echo "::add-mask::hunter2"; seq -f 'api line %g' 100; echo "listening with hunter2$MORE"
      while read line; do echo "api heard $line"; [ "$line" != size ] || stty size; [ "$line" != die ]; done
  web: {service: true, run: 'echo web is up; cat'}
`

func TestUIShowsEachTaskAndItsTerminal(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, servers)
	f := openFullScreen(t, p, "api", "web")
	f.see(`^> ● api +│ api ready`, `^  ready \d+s :\d+ \d+ [KM]iB +│`, `✓ build`, `│ listening with \*\*\*$`)
	f.press(down)
	check.Lacks(t, f.see(`^> ● web`, `│ web is up$`), "api line")

	f.press(up + "u")
	check.Lacks(t, f.see(`\[scrolled\]`, `│ api line 70$`), "api line 100")
	f.press("g")
	f.see(`│ api line 1$`)
	f.press("G/LINE 4\r")
	f.see(`│ api line 49$`, `n earlier match`)
	f.press("nnnnnnnnnn")
	f.see(`│ api line 4$`)

	f.press("\r")
	f.see(`Keys go to api`)
	f.press("size\r")
	f.see(`│ api heard size\n.*│ 22 67$`)
	f.resize(40, 10)
	f.see(`\A1/4 ● api ready`)
	f.press("size\r")
	f.see(`^8 40$`)
	f.resize(100, 24)
	f.press("\x1a")
	f.see(`r restart`)

	p.Write(".env", "MORE=!")
	f.press("r")
	f.see(`│ listening with \*\*\*!$`, `● api`)
	f.press(down + "s")
	f.see(`■ web`)
	f.press("q")
	check.Lacks(t, f.end(130, `Interrupted|INTERRUPTED`), "│", "api line")
	check.Lacks(t, string(f.output()), "hunter2")
}

func TestUILeavesTheFailureOnTheScreen(t *testing.T) {
	t.Parallel()
	f := openFullScreen(t, yamlProject(t, servers), "api", "web")
	f.see(`● api`)
	f.press("\r")
	f.see(`Keys go to api`)
	f.press("die\r")
	screen := f.end(1, `RUN FAILED`)
	check.InOrder(t, screen, "api heard die", "Task api FAILED", "exit code 1", "RUN FAILED")
	check.Lacks(t, screen, "web is up", "│")
}

func TestCtrlCInAPaneIsNoFailure(t *testing.T) {
	t.Parallel()
	f := openFullScreen(t, yamlProject(t, servers), "web", "--ui")
	f.see(`│ web is up$`)
	f.press("\r")
	f.see(`Keys go to web`)
	f.press("\x03")
	check.Lacks(t, f.end(130, `RUN INTERRUPTED`), "FAILED", "--stacktrace")
}

func TestAViewThatNobodyAskedForLeavesTheTestResults(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, servers+"  e2e: {run: echo 7 passed, dependsOn: [api, web]}")
	f := openFullScreen(t, p, "e2e")
	screen := f.end(0, `RUN SUCCESSFUL`)
	check.InOrder(t, screen, "Task api DONE", "7 passed", "Task e2e DONE")
	check.Lacks(t, screen, "api line")
	check.Contains(t, string(f.output()), "\x1b[?1049h")
}

func TestUIAsksQuestions(t *testing.T) {
	t.Parallel()
	p := project(t, `
const options = { command: "sh", args: ["-c", "printf sure?; head -n 1 > one"] };
tasks.register("ask", { run: ExecTask, interactive: true, options });
tasks.register("prompt", { run: async ({ context }) => fs.writeFileSync("two", await context.prompt("name?")) });`)
	f := openFullScreen(t, p, "ask", "prompt", "--ui")
	f.see(`│ sure\?$`, `Keys go to ask`)
	f.press("yes\r")
	f.see(`^\? prompt: name\?\z`)
	f.press("sq\r")
	f.end(0, `RUN SUCCESSFUL`)
	check.Lines(t, []string{p.Read("one"), p.Read("two")}, "yes\n", "sq")
}

func TestUIGivesTheTerminalBackWhileSuspended(t *testing.T) {
	t.Parallel()
	f := openFullScreen(t, yamlProject(t, servers), "web", "--ui")
	f.see(`│ web is up$`)
	f.press("\x1a")
	f.WaitFor("the process to stop", func() bool { return stopped(t, f.PID()) })
	f.see(`Welcome to Nadle`)
	f.expectRestored()
	f.Signal(syscall.SIGCONT)
	f.see(`│ web is up$`)
	f.Signal(syscall.SIGTERM)
	f.end(143, `SIGTERM`)
}

func TestUIKeepsItsMemoryUnderAFlood(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, `
tasks:
  flood:
    run: |
      for round in 1 2; do
        yes $(printf %0900d 0) | head -n 60000; echo "end $round"
        until [ -e $round ]; do sleep 0.02; done
      done`)
	p.Use(harness.PlainBinary(t))
	f := openFullScreen(t, p, "flood", "--ui")
	var resident [2]int
	for round := range resident {
		f.see(fmt.Sprintf(`│ end %d$`, round+1))
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", f.PID()))
		if err != nil {
			t.Skip("there is no /proc")
		}
		resident[round] = check.Must(strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1]))
		p.Write(strconv.Itoa(round+1), "")
	}
	f.end(0, `RUN SUCCESSFUL`)
	if grown := (resident[1] - resident[0]) >> 10; grown > 25 {
		t.Errorf("54 MB of output took %d MiB more memory", grown)
	}
}

func TestABackgroundJobPrintsTheOutputOfItsServices(t *testing.T) {
	t.Parallel()
	c := shell(t, yamlProject(t, servers), "sh", "-mc", "nadle api web & read line; kill $!; wait $!")
	c.see(`^web: web is up$`)
	c.press("\r")
	c.end(143)
}

func TestServicesAreLabelledWithoutTheUI(t *testing.T) {
	t.Parallel()
	p := yamlProject(t, servers)
	p.Setenv("NO_COLOR", "1")
	c := attach(t, p, 80, p.Command("api", "web", "--no-ui"))
	c.see(`^api: listening`)
	c.see(`^web: web is up$`)
	c.press("\x03")
	c.end(130)

	piped := p.Start("api", "web", "--ui")
	piped.WaitForOutput("web: web is up\n")
	piped.Signal(syscall.SIGINT)
	result := piped.Wait()
	check.Contains(t, result.Stderr, "The full-screen view needs a terminal")
	if strings.Contains(result.Stdout, "\x1b") {
		t.Errorf("a pipe got escape codes:\n%q", result.Stdout)
	}
}
