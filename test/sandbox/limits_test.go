//go:build linux

package sandbox

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// Each task here stops by itself, soon after its limit should have stopped it.
const limited = `
const hog = (mb) => 'node -e "globalThis.held = Buffer.alloc(' + mb + ' << 20, 1); setTimeout(() => {}, 20000)"';
sh("memory", hog(90) + " & " + hog(90) + " & wait", { limits: { memory: "200MB" } });
fn("host", async () => { globalThis.held = Buffer.alloc(220 << 20, 1); await sleep(20000); }, {
  limits: { memory: "200MB" }
});
sh("cpu", "for i in $(seq 100); do sh -c 'i=0; while [ $i -lt 30000 ]; do i=$((i+1)); done'; done", {
  limits: { cpu: "300ms" }
});
sh("processes", "for i in $(seq 12); do (setsid sleep 20 &); done; sleep 20", { limits: { processes: 8 } });
sh("within", "sleep 0.1 & sleep 0.1 & wait", { limits: { memory: "50MB", cpu: "10s", processes: 3 } });
sh("crowd", "for i in 1 2 3 4; do sleep 20 & done; wait", { limits: { processes: 100 } });
fn("again", ({ context }) => {
  console.log("host is", globalThis.used ?? "fresh");
  globalThis.used = "reused";
  throw new Error("again");
}, { retries: 1, limits: { processes: 4 } });
`

func TestLimits(t *testing.T) {
	t.Parallel()
	for name, flags := range map[string]string{"unconfined": "", "confined": " --sandbox"} {
		t.Run(name, func(t *testing.T) {
			open := newProject
			if flags != "" {
				open = confinable
			}
			p := open(t, limited)
			for line, failures := range map[string][]string{
				"memory host cpu processes --limit-cpu=1h": {
					"memory failed: It went over its memory limit of 200MB", "host failed: It went over its memory limit of 200MB",
					"cpu failed: It went over its cpu limit of 300ms", "processes failed: It went over its processes limit of 8",
				},
				"crowd host --limit-processes=3 --limit-memory=100MB": {"processes limit of 3", "memory limit of 100MB"},
			} {
				output := p.run(1, line+" --parallel --continue"+flags)
				check.Contains(t, output, failures...)
				check.Lacks(t, output, "may be why")
				p.expectNoSurvivors()
			}
			p.run(0, "within"+flags)
			if output := p.run(1, "again"+flags); strings.Count(output, "host is fresh") != 2 {
				t.Errorf("an attempt had no host of its own:\n%s", output)
			}
		})
	}
}

func TestSharedPagesCountOnce(t *testing.T) {
	t.Parallel()
	// Eight copies of a shell that holds 20 MB have 160 MB of resident pages.
	p := newProject(t, `
sh("forks", "big=$(head -c 20000000 /dev/zero | tr '\\0' x); for i in $(seq 8); do (sleep 0.3; :) & done; wait",
  { limits: { memory: "120MB" } });
`)
	p.run(0, "forks")
	check.Contains(t, p.run(1, "forks --limit-memory=15MB"), "memory limit of 15MB")
}

func TestFilesInMemoryCount(t *testing.T) {
	asEachUser(t, `
const fill = (name, mb, folder, then) => sh(name, "head -c " + (mb << 20) + " /dev/zero > " + folder + "/held; " + then,
  { sandbox: true, limits: { memory: "20MB" } });
fill("shared", 30, "/dev/shm", "sleep 20");
fill("little", 10, "/dev/shm", "sleep 0.1");
const folders = { home: "$HOME", temporary: "$TMPDIR", tmp: "/tmp", project: "." };
for (const [name, folder] of Object.entries(folders)) fill(name, 30, folder, "sleep 20");
`, func(t *testing.T, p *project) {
		const over = " failed: It went over its memory limit of 20MB"
		output := p.run(1, "shared little --continue")
		check.Contains(t, output, "shared"+over, "little DONE")
		if _, err := unix.Getxattr("/dev/shm", "user.absent", nil); errors.Is(err, unix.ENOTSUP) {
			t.Skip("this kernel's tmpfs has no user attributes")
		}
		check.Contains(t, p.on(inMemory).run(1, "home temporary tmp project --continue"), "home"+over, "temporary"+over,
			"tmp"+over, "project"+over)
	})
}

func TestABareLimitIsNamedWithItsUnit(t *testing.T) {
	t.Parallel()
	p := newProject(t, `sh("spin", "i=0; while [ $i -lt 3000000 ]; do i=$((i+1)); done");`)
	check.Contains(t, p.run(1, "spin --limit-cpu=5"), "its cpu limit of 5ms, with")
	check.Contains(t, p.run(1, "spin --limit-memory=200"), "its memory limit of 200 bytes, with")
}

// BenchmarkLimitNoticed reports the longest time from going over a limit to the end of the run.
func BenchmarkLimitNoticed(b *testing.B) {
	p := newProject(b, `
fn("over", async () => {
  fs.writeFileSync("since", String(Date.now()));
  spawn("sleep", ["20"]);
  await sleep(20_000);
}, { limits: { processes: 1 } });
`)
	p.Use(harness.PlainBinary(b))
	var worst time.Duration
	for b.Loop() {
		check.Contains(b, p.run(1, "over"), "processes limit")
		since, _ := strconv.ParseInt(p.Read("since"), 10, 64)
		worst = max(worst, time.Since(time.UnixMilli(since)))
	}
	b.ReportMetric(float64(worst.Milliseconds()), "worst-ms")
}
