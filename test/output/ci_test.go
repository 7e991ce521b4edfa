package output_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// chorus is two tasks that take turns to print.
const chorus = `
const sing = (me, you) => tasks.register(me, async () => {
  for (let i = 1; i <= 3; i++) {
    console.log(me + i);
    fs.writeFileSync(me + i, "");
    await gate(you + i);
  }
  process.stdout.write("1%\r2%\r\nunfinished " + me);
});
sing("alto", "bass");
sing("bass", "alto");
`

func TestPrefixedNamesTheTaskOnEveryLine(t *testing.T) {
	p := project(t, chorus)
	result := p.Run("alto", "bass", "--parallel", "--max-workers=2", "--output-style=prefixed").Expect(t, 0)
	for _, name := range []string{"alto", "bass"} {
		want := []string{name + "1", name + "2", name + "3", "1%\r" + name + ": 2%\r", "unfinished " + name}
		for i := range want {
			want[i] = name + ": " + want[i]
		}
		check.Lines(t, matching(result.Stdout, "^"+name+".*"), want...)
	}
}

func TestGroupedKeepsATaskInOnePiece(t *testing.T) {
	p := project(t, chorus)
	result := p.Run("alto", "bass", "--parallel", "--max-workers=2", "--output-style=grouped").Expect(t, 0)
	for _, name := range []string{"alto", "bass"} {
		want := strings.ReplaceAll("Output of X\nX1\nX2\nX3\n1%\r2%\r\nunfinished X\n\n✓ Task X DONE", "X", name)
		if !strings.Contains(result.Stdout, want) {
			t.Errorf("%q is missing: %s", want, result)
		}
	}
}

func TestGroupedLosesNothingInBoundedMemory(t *testing.T) {
	p := project(t, peaks+`sh("flood", "seq 200000; head -c 150000000 /dev/zero; seq 200000");`)
	p.Use(harness.PlainBinary(t))
	want := p.Shell("(printf '\\nOutput of flood\\n'; seq 200000; head -c 150000000 /dev/zero; seq 200000) | cksum").Stdout
	size := strings.Fields(want)[1]
	p.Setenv("TMPDIR", t.TempDir())
	// What comes first is the line that says STARTED, and an empty one.
	result := p.Shell("(nadle flood peak --output-style=grouped --json || echo failed >&2) | tail -n +3 | " +
		"(head -c " + size + " | cksum; cat > /dev/null); ls -A $TMPDIR | grep nadle-output")
	if result.Stdout != want || result.Stderr != "" {
		t.Errorf("want %s, got %s", want, result)
	}
}

func TestGroupedLosesNothingWithoutATemporaryFolder(t *testing.T) {
	p := project(t, `sh("count", "seq 200000");`)
	p.Setenv("TMPDIR", p.Path("missing"))
	got := matching(p.Run("count", "--output-style=grouped").Expect(t, 0).Stdout, `^\d+$`)
	if !slices.Equal(got, numbers(1, 200000)) {
		t.Errorf("got %d lines", len(got))
	}
}

func TestGitHubFoldsGroupsAndAnnotatesFailures(t *testing.T) {
	p := project(t, `
tasks.register("pass", () => {
  console.log("::endgroup::\n \t::stop-commands::x\na ##[endgroup]\n`+
		`b\r::error::forged\n::add-mask::secret\nstd::vector");
  console.error("of stderr");
  process.stdout.write(":");
  console.error(":group::split");
});
tasks.register("fail", () => { throw new Error("100% \x1b[1mbad\r\n::notice::forged"); });`)
	p.Setenv("GITHUB_ACTIONS", "true")
	p.Setenv("GITHUB_WORKSPACE", p.Dir)
	const commands = `(^|\r)\s*::.*|##\[.*`
	annotation := "::error title=Task fail failed,file=nadle.config.mjs,line=12::" +
		"Task fail failed: 100%25 bad%0A::notice::forged"

	result := p.Run("pass", "fail", "--output-style=grouped").Expect(t, 1)
	found := func(result harness.Result) []string {
		text := strings.Join(matching(result.Stdout+result.Stderr, commands), "\n")
		return lines(strings.TrimSpace(strings.ReplaceAll(text, "\n\n", "\n")))
	}
	check.Lines(t, found(result), "::add-mask::secret", "::group::pass", "::endgroup::", annotation)
	if group := before(result.Stdout, "::endgroup::"); !strings.Contains(group, "std::vector\nof stderr\n") {
		t.Errorf("the group lacks a line: %s", result)
	}
	check.Lines(t, found(p.Run("fail").Expect(t, 1)), annotation)
	got := found(p.Run("missing").Expect(t, 3))
	if len(got) != 1 || !strings.HasPrefix(got[0], "::error title=Nadle failed::Task missing not found") {
		t.Errorf("got %q", got)
	}
	p.Unsetenv("GITHUB_ACTIONS")
	check.Lines(t, matching(p.Run("fail", "--output-style=grouped").Expect(t, 1).Stdout, commands))
}

func TestAFileThatCannotBeWrittenIsAnError(t *testing.T) {
	p := project(t, `sh("mark", "touch ran");`)
	for _, flag := range []string{"--events", "--trace"} {
		result := p.Run("mark", flag, ".").Expect(t, 1)
		if p.Exists("ran") || result.Stderr != "Cannot write the "+flag+" file .: is a directory.\n" {
			t.Error(result)
		}
	}
	p.Write("precious", "mine")
	check.NoError(t, os.Symlink("precious", p.Path("link")))
	result := p.Run("mark", "--sandbox", "--events=link").Expect(t, 1)
	if p.Read("precious") != "mine" || !strings.Contains(result.Stderr, "is a link") {
		t.Error(result)
	}
	result = p.Shell("nadle mark --events - 1< precious").Expect(t, 1)
	if !p.Exists("ran") || !strings.Contains(result.Stderr, "Cannot write the --events file") {
		t.Error(result)
	}
}

func TestAFailedConnectionShowsNoPassword(t *testing.T) {
	p := project(t, `sh("build", "touch out", { inputs: Inputs.files("package.json"), outputs: Outputs.files("out") });`)
	server := httptest.NewUnstartedServer(nil)
	server.Config.ConnState = func(connection net.Conn, _ http.ConnState) { _ = connection.Close() }
	server.Start()
	defer server.Close()
	address := "://me:hunter2@" + server.Listener.Addr().String()
	for _, args := range []string{"build --cluster=nats", "--join=nats", "build --remote-cache=http"} {
		result := p.Run(strings.Fields(args + address + " --log-level=debug --stacktrace --events=-")...)
		if strings.Contains(result.Stdout+result.Stderr, "hunter2") ||
			!strings.Contains(result.Stderr, server.Listener.Addr().String()) {
			t.Errorf("%s: %s", args, result)
		}
	}
}
