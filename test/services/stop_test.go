package services_test

import (
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// slow and api need more than the grace after a failure to clean up, and then the file "seen". deaf never stops.
// The child starts before the trap is set, since it would otherwise lose a signal that comes before its exec.
const stubborn = `tasks:
  slow:
    run: &slow |
      sleep 60 &
      trap 'sleep 0.6; until [ -e seen ]; do sleep 0.02; done; touch clean; exit' TERM
      : > up; echo up; wait
  deaf: {run: "trap '' TERM; echo $$ > deaf.pid; touch up; sleep 60"}
  fail: {run: "until [ -e up ]; do sleep 0.02; done; false"}
  api: {run: *slow, service: {ready: {log: up}}}
  e2e: {run: "true", dependsOn: api}
`

func TestATaskHasTimeToCleanUpAfterASignal(t *testing.T) {
	p := yamlProject(t, stubborn)
	p.Unsetenv("CI")
	run := p.Start("slow")
	run.WaitForFile("up")
	run.Signal(syscall.SIGTERM)
	run.WaitForOutput("Waiting up to 5s for slow to stop. Press Ctrl-C again to kill it.")
	p.Write("seen", "")
	result := run.Wait().Expect(t, 143)
	p.Read("clean")
	check.Contains(t, result.Stdout, "RUN INTERRUPTED")
	check.Lacks(t, result.Stdout+result.Stderr, "killed", "FAILED", "ERROR", "--stacktrace")
}

// The outer run signals every process of the inner one, as systemd does.
func TestATaskHasTimeToCleanUpIfItsWorkerIsSignaledToo(t *testing.T) {
	p := yamlProject(t, stubborn+"  outer: {run: nadle slow}")
	p.Write("seen", "")
	run := p.start("outer")
	run.WaitForFile("up")
	interrupt(t, run, 130)
	p.Read("clean")
}

func TestAServiceHasTimeToCleanUp(t *testing.T) {
	p := yamlProject(t, stubborn)
	run := p.start("e2e")
	run.WaitForOutput("Waiting up to 5s for api to stop.\n")
	p.Write("seen", "")
	run.Wait().Expect(t, 0)
	p.Read("clean")
}

func TestASecondSignalEndsTheWait(t *testing.T) {
	p := yamlProject(t, stubborn)
	run := p.start("deaf --cancel-grace=600000")
	run.WaitForFile("up")
	run.Signal(syscall.SIGINT)
	run.WaitForOutput("Waiting up to 10m0s for deaf")
	check.Contains(t, interrupt(t, run, 130).Stderr, "Task deaf was killed, because of a second signal.")
	p.expectGone("deaf.pid")
}

func TestAnExplicitGraceAlsoHoldsAfterASignal(t *testing.T) {
	p := yamlProject(t, stubborn)
	run := p.start("deaf --cancel-grace=50")
	run.WaitForFile("up")
	check.Contains(t, interrupt(t, run, 130).Stderr, "Task deaf was killed, since it had not stopped within 50ms.")
}

func TestTheGraceAfterAFailureStaysShort(t *testing.T) {
	p := yamlProject(t, stubborn)
	check.Contains(t, p.run(1, "deaf fail --parallel --max-workers=2 --log-level=info"),
		"Task deaf was killed, since it had not stopped within 500ms.")
}
