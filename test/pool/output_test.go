package pool

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// startPiped starts a run under the default reporter, whose stdout the test reads itself.
func (p project) startPiped(line string) (*harness.Process, *os.File) {
	p.t.Helper()
	reader, writer, err := os.Pipe()
	check.NoError(p.t, err)
	p.t.Cleanup(func() { _ = reader.Close() })
	defer writer.Close()
	p.Setenv("NO_COLOR", "1")
	command := p.Command(append(strings.Fields(line), p.flags[1:]...)...)
	command.Stdout = writer
	return p.StartCommand(command), reader
}

// countOf reads to the end, and counts one byte that none of our own lines has.
func countOf(t *testing.T, filler byte, output io.Reader) (count int) {
	t.Helper()
	for block := make([]byte, 1<<20); ; {
		n, err := output.Read(block)
		count += bytes.Count(block[:n], []byte{filler})
		if err != nil {
			return count
		}
	}
}

func TestStdinIsEmpty(t *testing.T) {
	withEachPool(t, `
sh("command", "echo got[$(cat)]");
fn("function", async () => {
  let text = fs.readFileSync(0, "utf8");
  for await (const more of process.stdin) text += more;
  console.log("got[" + text + "]");
});
`, func(t *testing.T, p project) {
		result := p.Shell("echo typed | nadle command function "+strings.Join(p.flags, " ")).Expect(t, 0)
		check.InOrder(t, result.Stdout, "got[]", "DONE command", "got[]", "DONE function")
	})
}

func TestFrameLikeBytesAreOutput(t *testing.T) {
	const forged = "\x00\x00\x00\x02\x29{}\xff\xff\xff\xff\x00\n"
	withEachPool(t, `
const forged = Buffer.from("00000002297b7dffffffff000a", "hex");
fn("function", () => { fs.writeSync(1, forged); fs.writeSync(2, forged); fs.writeFileSync("forged", forged); });
sh("command", "cat forged; cat forged >&2; exit 1");
`, func(t *testing.T, p project) {
		result := p.Run("function", "command", p.flags[1]).Expect(t, 1)
		check.InOrder(t, result.Stdout, forged, "DONE", forged, forged, "FAILED")
		check.InOrder(t, result.Stderr, forged)
	})
}

func TestOutputKeepsTheOrderOfWriting(t *testing.T) {
	withEachPool(t, `
fn("mix", async ({ context }) => {
  for (let n = 0; n < 50; n += 5) {
    console.log("<" + n);
    context.logger.log("<" + (n + 1));
    execSync("echo '<" + (n + 2) + "'", { stdio: "inherit" });
    console.error("<" + (n + 3));
    await ExecTask.run({ context, options: { command: "echo", args: ["<" + (n + 4)] } });
  }
});
`, func(t *testing.T, p project) {
		var want []string
		for n := range 50 {
			want = append(want, fmt.Sprintf("<%d\n", n))
		}
		check.InOrder(t, p.Shell("nadle mix 2>&1 "+p.flags[1]).Expect(t, 0).Stdout, want...)
	})
}

func TestAFloodIsNeitherLostNorHeldInMemory(t *testing.T) {
	withEachPool(t, `
const peak = (pid) => fs.readFileSync("/proc/" + pid + "/status", "utf8").match(/VmHWM:\s*(\d+)/)[1];
const parent = (pid) => fs.readFileSync("/proc/" + pid + "/status", "utf8").match(/PPid:\s*(\d+)/)[1];
sh("endless", "echo $PPID > worker; head -c 1000000000 /dev/zero");
fn("lines", () => {
  const line = "\0".repeat(50000);
  for (let i = 0; i < 4000; i++) console.log(line);
  const other = fs.readFileSync("worker", "utf8").trim();
  for (const pid of [process.pid, process.ppid, parent(process.ppid), other]) note("peaks", peak(pid));
});
`, func(t *testing.T, p project) {
		p.Use(harness.PlainBinary(t))
		run, output := p.startPiped("endless lines")
		if got := countOf(t, 0, output); got != 1_200_000_000 {
			t.Errorf("got %d bytes", got)
		}
		run.Wait().Expect(t, 0)
		for _, kilobytes := range p.pids("peaks") {
			if kilobytes*1024 > 100e6 {
				t.Errorf("a process grew to %d kB", kilobytes)
			}
		}
	})
}

func TestASlowReaderLosesNothingAndFailsNothing(t *testing.T) {
	withEachPool(t, `
sh("much", ": > running; head -c 30000000 /dev/zero");
sh("little", "head -c 1000000 /dev/zero; : > running");
`, func(t *testing.T, p project) {
		for task, size := range map[string]int{"much": 30_000_000, "little": 1_000_000} {
			p.Shell("rm -f running")
			const limits = " --heartbeat-interval=100 --silence-timeout=1400 --drain-timeout=1000"
			run, output := p.startPiped(task + limits)
			run.WaitForFile("running")
			// The worker's allowed silence is longer than the drain timeout, so both pass.
			p.outlast("kill -STOP $PPID; sleep 60", "{}", limits, "silent for 1500ms")
			if got := countOf(t, 0, output); got != size {
				t.Errorf("%s: got %d bytes", task, got)
			}
			run.Wait().Expect(t, 0)
		}
	})
}

func TestAKilledWorkerLosesNoneOfTheOutputThatItHeld(t *testing.T) {
	withEachPool(t, `
sh("earlier", "seq 1000000 | tr 0-9 z");
// A worker that is asleep has read all that was printed.
sh("parricide", "echo $PPID > worker; until [ -e stalled ]; do sleep 0.01; done; seq 400000; " +
  "./await-state $PPID S; kill -9 $PPID; sleep 60");
`, func(t *testing.T, p project) {
		run, output := p.startPiped("earlier parricide")
		lines := bufio.NewScanner(output)
		for lines.Scan() {
			if strings.Contains(lines.Text(), "parricide STARTED") {
				break
			}
		}
		// The reader now stalls until the worker, which holds most of the lines, is dead.
		p.Write("stalled", "")
		run.WaitFor("the worker's id", func() bool { return p.Exists("worker") && p.Read("worker") != "" })
		run.WaitFor("the worker's end", func() bool { return state(p.pids("worker")[0]) == "" })
		next := 1
		for lines.Scan() {
			if number, err := strconv.Atoi(lines.Text()); err == nil && number != next {
				t.Fatalf("line %d came in place of %d", number, next)
			} else if err == nil {
				next++
			}
		}
		run.Wait().Expect(t, 1)
		if next != 400_001 {
			t.Errorf("%d lines of 400,000 were kept", next-1)
		}
	})
}

func TestLongLinesOfParallelTasksStayWhole(t *testing.T) {
	withEachPool(t, `
for (const letter of ["x", "y", "z"]) {
  fn(letter, () => {
    for (let i = 0; i < 40; i++) {
      for (let part = 0; part < 16; part++) fs.writeSync(1, letter.repeat(4096));
      fs.writeSync(1, "\n");
    }
  });
}
`, func(t *testing.T, p project) {
		run, output := p.startPiped("x y z --parallel")
		whole, lines := 0, bufio.NewScanner(output)
		lines.Buffer(nil, 1<<20)
		for lines.Scan() {
			if line := lines.Text(); len(line) == 1<<16 && strings.Trim(line, line[:1]) == "" {
				whole++
			}
		}
		run.Wait().Expect(t, 0)
		if whole != 120 {
			t.Errorf("%d lines of 120 are whole", whole)
		}
	})
}

func TestOutputPolicies(t *testing.T) {
	withEachPool(t, `
sh("flood", "trap ': > over' EXIT TERM; echo first; head -c 20000000 /dev/zero; echo last");
`, func(t *testing.T, p project) {
		flood := func(policy string) (string, harness.Result) {
			p.Shell("rm -f over")
			run, output := p.startPiped("flood --output-buffer=4 --output-policy=" + policy)
			run.WaitForFile("over")
			stdout, _ := io.ReadAll(output)
			return string(stdout), run.Wait()
		}
		for policy, kept := range map[string]string{"drop_new": "first", "drop_oldest": "last"} {
			stdout, result := flood(policy)
			report := regexp.MustCompile(`Task flood: dropped (\d+) bytes`).FindStringSubmatch(result.Expect(t, 0).Stderr)
			if report == nil {
				t.Fatalf("%s: no drop is reported: %s", policy, result)
			}
			dropped, _ := strconv.Atoi(report[1])
			words := 20_000_011 - dropped - strings.Count(stdout, "\x00")
			if words < len(kept) || words > 11 || !strings.Contains(stdout, kept) {
				t.Errorf("%s: %d bytes were dropped, which leaves %d for the words", policy, dropped, words)
			}
		}
		_, result := flood("error")
		check.InOrder(t, result.Expect(t, 1).Stderr, "Task flood failed:", "output policy")
	})
}

func TestAClosedStdoutEndsTheRunQuietly(t *testing.T) {
	withEachPool(t, `sh("endless", "./escape; : > running; yes");`, func(t *testing.T, p project) {
		run, output := p.startPiped("endless")
		run.WaitForFile("running")
		_ = output.Close()
		if result := run.Wait().Expect(t, 141); result.Stderr != "" {
			t.Errorf("it said: %s", result.Stderr)
		}
		p.expectGone("escaped")
	})
}

func TestASignalEndsARunWhoseReaderHasStalled(t *testing.T) {
	withEachPool(t, `
sh("endless", "./escape; head -c 1000000 /dev/zero; : > running; yes");
`, func(t *testing.T, p project) {
		run, _ := p.startPiped("endless --cancel-grace=500")
		run.WaitForFile("running")
		run.Signal(syscall.SIGTERM)
		run.Wait().Expect(t, 143)
		p.expectGone("escaped")
	})
}
