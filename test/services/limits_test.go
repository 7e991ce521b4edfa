package services_test

import (
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

func TestAMutexKeepsTasksApart(t *testing.T) {
	p := yamlProject(t, `tasks:
  a: {run: &hold "set -e; mkdir held; until [ -e free ]; do sleep 0.02; done; sleep 0.1; rmdir held", mutex: db}
  b: {run: *hold, mutex: [queue, db]}
  c: {run: *hold, mutex: db}
  free: {run: touch free, mutex: other}
`)
	// The tasks that wait take no worker, or "free" would never start.
	check.Contains(t, p.run(0, "a b c free --parallel --max-workers=2"), "(done 4)")
}

func TestServicesWithOneMutexTakeTurns(t *testing.T) {
	p := yamlProject(t, `tasks:
  one: {run: ./serve one PORT, mutex: db, service: {ports: PORT, ready: {port: PORT}}}
  two: {run: ./serve two PORT, mutex: db, service: {ports: PORT, ready: {port: PORT}}}
  a: {run: ./ask $PORT, dependsOn: one}
  b: {run: ./ask $PORT, dependsOn: two}
  clash: {run: "true", dependsOn: one, mutex: db}
`)
	check.Contains(t, p.run(0, "a b --parallel --max-workers=1"), "answer: one", "answer: two")
	check.Contains(t, p.history(), "start one, stop one", "start two, stop two")
	check.Contains(t, p.run(2, "clash"), `Task clash cannot start, since the service one holds the mutex "db"`)
}

func TestConcurrencyIsNotCapped(t *testing.T) {
	p := yamlProject(t, `tasks:
  a: &meet {run: "touch here-$$; until [ $(ls here-* | wc -l) -ge 3 ]; do sleep 0.02; done"}
  b: *meet
  c: *meet
`)
	const notice = "waits for a worker: --max-workers 3 is capped at the 2 CPUs. Use --concurrency 3"
	check.Lacks(t, p.run(0, "a b c --parallel --concurrency=3"), "capped")
	check.Lacks(t, p.run(0, "a b --parallel --max-workers=3"), "capped")
	check.Lacks(t, p.run(0, "a b c --parallel --max-workers=2"), "capped")
	check.Contains(t, p.run(0, "a b c --parallel --max-workers=3"), notice)
}
