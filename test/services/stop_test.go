package services_test

import (
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// slow needs more than the grace after a failure to clean up, and deaf never stops.
const stubborn = `tasks:
  slow: {run: "trap 'sleep 0.8; touch clean; exit' TERM; touch up; sleep 60 & wait"}
  deaf: {run: "trap '' TERM; echo $$ > deaf.pid; touch up; sleep 60"}
  fail: {run: "until [ -e up ]; do sleep 0.02; done; false"}
  api: {run: "trap 'sleep 0.8; touch clean; exit' TERM; echo up; sleep 60 & wait", service: {ready: {log: up}}}
  e2e: {run: "true", dependsOn: api}
`

func TestATaskHasTimeToCleanUpAfterASignal(t *testing.T) {
	p := yamlProject(t, stubborn)
	run := p.Start("slow")
	run.WaitForFile("up")
	run.Signal(syscall.SIGTERM)
	result := run.Wait().Expect(t, 143)
	p.Read("clean")
	check.Contains(t, result.Stderr, "Waiting up to 5s for slow to stop. Press Ctrl-C again to kill it.")
	check.Contains(t, result.Stdout, "RUN INTERRUPTED")
	check.Lacks(t, result.Stdout+result.Stderr, "killed", "FAILED", "--stacktrace")
}

func TestAServiceHasTimeToCleanUp(t *testing.T) {
	p := yamlProject(t, stubborn)
	check.Contains(t, p.run(0, "e2e"), "Waiting up to 5s for api to stop.\n")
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
