package observe_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestAServerThatItDidNotStart(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(server.Close)
	c := observing(t, "", fmt.Sprintf(`node -e 'fetch("%s")'`, server.URL))
	c.after("", ran, "not saved", "talked to "+server.Listener.Addr().String())
	c.after("", ran, "not saved")
}

func TestAServerOfItsOwn(t *testing.T) {
	c := observing(t, "", `node -e 'const s = http.createServer((q, r) => r.end()).listen(0, "127.0.0.1", async () => {
		await fetch("http://localhost:" + s.address().port); process.exit(0); })'`)
	c.after("", ran)
	c.after("", upToDate)
}

func TestWritesOutsideTheProject(t *testing.T) {
	c := observing(t, "echo 'mktemp; mkdir -p ~/.cache/tool; date >~/.cache/tool/x' >step", ". ./step")
	c.after("", ran)
	c.after("", upToDate)
	c.after("echo 'date >../elsewhere' >step", ran, "not saved", "elsewhere, outside the project")
	c.after("", ran, "not saved")
	c.after("echo 'git config a.b c' >step", ran, "not saved", "belongs to git")
}

func TestAFormatterNeverBringsBackASource(t *testing.T) {
	c := observing(t, "mkdir src; echo ugly | tee src/a >src/b", "sed -i s/ugly/neat/ src/*")
	c.after("", ran, "not saved", "it changed")
	c.after("", ran)
	c.after("", upToDate)
	c.after("rm src/b", ran)
	c.after("echo ugly >src/a", ran, "not saved")
	c.holds("src/a", "neat")
	check.Lines(t, strings.Fields(c.sh("ls src")), "a")
}

func TestAnEditedOutputThatTheTaskSparesIsKept(t *testing.T) {
	c := observing(t, "echo .env >>.gitignore", "test -e .env || echo default >.env")
	c.after("", ran)
	c.after("echo mine >.env", ran)
	c.holds(".env", "mine")
}

func TestAnInputThatChangesDuringTheRun(t *testing.T) {
	c := observing(t, "echo 1 >in; mkfifo ../gate", "cp in out; cat ../gate")
	c.after("(exec 3>../gate; echo 2 >in) &", ran, "not saved", "/in changed while it ran")
}

func TestAnIncrementalToolKeepsItsEarlierInputs(t *testing.T) {
	c := observing(t, "echo 1 | tee a >b",
		"mkdir -p dist; cp a dist; read done <dist/state || { cp b dist; echo >dist/state; }")
	c.after("", ran)
	c.after("echo 2 >a", ran)
	c.after("rm -r dist", restored)
	c.holds("dist/b", "1")
	c.after("echo 2 >b; rm dist/b", ran, "/b")
	c.holds("dist/b", "2")
}

func TestADaemonGoesOnWorking(t *testing.T) {
	c := observing(t, "mkfifo ../gate ../answer; echo alive >in", "(cat ../gate; cat in >../answer) >/dev/null 2>&1 &")
	c.after("", ran, "not saved", "left a process running")
	check.Contains(t, c.sh("echo >../gate; cat ../answer"), "alive")
}

func TestANadleInsideATaskUsesOtherwise(t *testing.T) {
	c := observing(t, "", "cd inner; for i in 1 2; do nadle plain other spare --reporter agent; done >../log 2>&1")
	c.Unpack(`
-- inner/nadle.config.yaml --
tasks:
  plain: { run: "true", inputs: auto, outputs: auto }
  other: { run: "true", inputs: auto, outputs: [] }
  spare:
    run: cp in out
    inputs: { auto: { otherwise: [in] } }
    outputs: { auto: { otherwise: out } }
-- inner/in --
`)
	c.Run("build").Expect(t, 0)
	log := c.Read("log")
	check.InOrder(t, log, "DONE plain", "DONE spare", "DONE plain", "UP-TO-DATE spare")
	if got := strings.Count(log, "cannot be observed here"); got != 2 {
		t.Errorf("want one warning in each of two runs, got %d in:\n%s", got, log)
	}
}

func TestAToolThatSkipsWhatIsThere(t *testing.T) {
	c := observing(t, "echo 1 >in", "mkdir -p dist; test -e dist/out || cp in dist/out")
	c.after("", ran)
	c.after("echo 2 >in", ran, "not saved", "did not write it again")
	c.after("", ran)
	c.after("rm -r dist", restored)
	c.holds("dist/out", "2")
}

// A signal that arrives while a call waits for the observer must not fail that call.
func TestAShellWithJobsIsNotInterrupted(t *testing.T) {
	c := observing(t, "",
		"for i in $(seq 300); do true & for j in 1 2 3 4 5 6; do test -e .git || echo $i; done; done >out; wait")
	c.after("", ran)
	c.holds("out", "")
}

// Perl's handlers do not restart a call, and SA_RESTART cannot be added for it.
func TestAProgramWhoseCallsASignalFailsRunsUnobserved(t *testing.T) {
	const script = `use Time::HiRes "ualarm"; $SIG{ALRM} = sub {}; ualarm(100, 100);` +
		`for (1..5000) { -e ".git" or print "failed\n" } ualarm(0); print "end"`
	c := observing(t, "cat >job.pl <<'END'\n"+script+"\nEND", "perl job.pl >out")
	if _, err := exec.LookPath("perl"); err != nil {
		t.Skip("there is no perl")
	}
	c.sh("nadle build")
	c.holds("out", "end")
}
