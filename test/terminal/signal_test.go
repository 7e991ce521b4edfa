package terminal_test

import (
	"bufio"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const endless = `
tasks.register("wait", async () => { console.log("waiting"); fs.writeFileSync("waiting", ""); await gate("go"); });
tasks.register("flood", { run: ExecTask, options: { command: "sh", args: ["-c", "yes | head -c 2000000000"] } });
tasks.register("stubborn", async ({ context }) => {
  context.signal.addEventListener("abort", () => console.log("asked to stop"));
  console.log("waiting");
  await gate("go");
});
tasks.register("watched", { run() {}, inputs: Inputs.files("package.json"), outputs: Outputs.dirs("out") });
`

func stopped(t *testing.T, pid int) bool {
	t.Helper()
	if stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat"); err == nil {
		return strings.Contains(string(stat), ") T ")
	}
	state, _ := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output()
	return strings.HasPrefix(string(state), "T")
}

// piped starts a command whose stdout only the test reads.
func piped(t *testing.T, p *harness.Project, command *exec.Cmd, withStderr bool) (*harness.Process, *os.File) {
	t.Helper()
	reader, writer, err := os.Pipe()
	check.NoError(t, err)
	t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
	command.Stdout = writer
	if withStderr {
		command.Stderr = writer
	}
	run := p.StartCommand(command)
	run.WaitFor("the pipe to fill", func() bool {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(writer.Fd()), Events: unix.POLLOUT}}, 0)
		return n == 0 && err == nil
	})
	return run, reader
}

func TestSignalsCancelTheRun(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			run := project(t, endless).Start("wait", "--reporter=agent", "--cancel-grace=1")
			run.WaitForFile("waiting")
			run.SignalGroup(signal)
			result := run.Wait().Expect(t, 128+int(signal))
			check.Contains(t, result.Stdout, "waiting\nCANCELED wait\nFAILED in ")
			check.Contains(t, result.Stderr, "Interrupted by "+unix.SignalName(signal), `"errorType":"InterruptedError"`, "wait")
		})
	}
}

func TestSecondSignalSkipsTheGrace(t *testing.T) {
	t.Parallel()
	run := project(t, endless).Start("stubborn", "--cancel-grace=3600000")
	run.WaitForOutput("waiting")
	run.Signal(syscall.SIGINT)
	run.WaitForOutput("asked to stop")
	run.Signal(syscall.SIGTERM)
	run.Wait().Expect(t, 130)
}

func TestSignalsEndAWatch(t *testing.T) {
	t.Parallel()
	for signal, code := range map[syscall.Signal]int{syscall.SIGINT: 0, syscall.SIGTERM: 0, syscall.SIGHUP: 129} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			run := project(t, endless).Start("watched", "--watch", "--reporter=agent")
			run.WaitForOutput("Watching for changes")
			run.Signal(signal)
			result := run.Wait().Expect(t, code)
			if closed := strings.Contains(result.Stdout, "SUCCESS in ") && result.Stderr == ""; closed != (code == 0) {
				t.Error(result)
			}
		})
	}
}

func TestSignalEndsTheRunBehindAStalledReader(t *testing.T) {
	t.Parallel()
	for name, withStderr := range map[string]bool{"stdout": false, "both streams": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := project(t, endless)
			run, _ := piped(t, p, p.Command("flood"), withStderr)
			run.Signal(syscall.SIGTERM)
			result := run.Wait().Expect(t, 143)
			if !withStderr {
				check.Contains(t, result.Stderr, "Interrupted by SIGTERM")
			}
		})
	}
}

func TestClosedStdoutEndsTheRunQuietly(t *testing.T) {
	t.Parallel()
	for _, style := range []string{"stream", "prefixed"} {
		t.Run(style, func(t *testing.T) {
			t.Parallel()
			p := project(t, endless)
			run, reader := piped(t, p, p.Command("flood", "--output-style", style), false)
			if _, err := bufio.NewReader(reader).ReadString('\n'); err != nil {
				t.Fatal(err)
			}
			check.NoError(t, reader.Close())
			if result := run.Wait().Expect(t, 141); result.Stderr != "" {
				t.Error(result)
			}
		})
	}
}

func TestUnwritableStdoutFailsTheRun(t *testing.T) {
	t.Parallel()
	p := project(t, endless)
	for _, args := range []string{"wait", "--list --json", "--help"} {
		result := p.Shell("nadle "+args+" 1< package.json").Expect(t, 1)
		if strings.Count(result.Stderr, "Cannot write to standard output: bad file descriptor") != 1 {
			t.Errorf("%s: %s", args, result)
		}
	}
}

func TestTasksInheritNoIgnoredSignal(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("the kernel has no /proc")
	}
	p := project(t, `
tasks.register("mask", { run: ExecTask, options: { command: "grep", args: ["SigIgn", "/proc/self/status"] } });
`)
	result := p.Shell(`trap "" INT HUP PIPE TSTP; nadle mask --reporter agent`).Expect(t, 0)
	mask, err := strconv.ParseUint(strings.Fields(result.Stdout)[1], 16, 64)
	if err != nil {
		t.Fatal(result)
	}
	for _, signal := range []syscall.Signal{
		syscall.SIGINT, syscall.SIGHUP, syscall.SIGPIPE, syscall.SIGTERM, syscall.SIGTSTP,
	} {
		if mask&(1<<(signal-1)) != 0 {
			t.Errorf("a task ignores %s", unix.SignalName(signal))
		}
	}
}

func TestNohupOutlivesTheTerminal(t *testing.T) {
	t.Parallel()
	p := project(t, endless)
	c := shell(t, p, "sh", "-c", `trap "" HUP; exec nadle wait`)
	c.see("^waiting")
	c.Signal(syscall.SIGHUP)
	p.Write("go", "")
	check.Contains(t, c.end(0), "Task wait DONE")
}

func TestCtrlZAndFgFailNoTask(t *testing.T) {
	t.Parallel()
	p := project(t, endless)
	c := shell(t, p, "bash", "--norc", "--noprofile", "-i")
	c.press("nadle wait\r")
	c.see(`(?s)^waiting.*^ > wait`)
	c.press("\x1a")
	check.Lacks(t, c.see(`Stopped +nadle wait`), "scheduled")
	c.press("fg; echo \"exit $?\"\r")
	c.see(`^ > wait`)
	p.Write("go", "")
	check.Lacks(t, c.see(`(?s)Task wait DONE.*^exit 0$`), "scheduled")
}
