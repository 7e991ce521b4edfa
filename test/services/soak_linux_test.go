package services_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

var soakRuns = flag.Int("soak", 6, "the number of runs in which services are killed")

// marked returns the live processes whose environment holds mark, which are those of one project's runs.
func marked(mark string) (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if env, _ := os.ReadFile("/proc/" + entry.Name() + "/environ"); bytes.Contains(env, []byte(mark)) {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

// Each run loses up to three of its processes, at random moments. They are its servers, their shells and children,
// their workers, or the coordinator.
func TestSoak(t *testing.T) {
	p := yamlProject(t, `x-forks: &forks "setsid sleep 60 & (sleep 60 &); ./serve $N $N"
tasks:
  a: {run: *forks, env: {N: A}, service: {ports: A, ready: {port: A}, restart: 1}}
  b: {run: *forks, env: {N: B}, dependsOn: a, service: {ports: B, ready: {log: listens}, restart: 2}}
  c: {run: *forks, env: {N: C}, dependsOn: a, service: {ports: C, ready: {url: "http://127.0.0.1:$C"}}}
  e2e: {run: "touch began; until [ -e end ]; do sleep 0.02; done", dependsOn: [b, c]}
`)
	mark := "SOAK=" + p.Dir + "\x00"
	p.Setenv("SOAK", p.Dir)
	kills := 0
	for seed := range uint64(*soakRuns) {
		random := rand.New(rand.NewPCG(seed, 17))
		p.Shell("rm -f began end history").Expect(t, 0)
		run := p.start("e2e --events=-" + []string{"", " --continue", " b"}[random.IntN(3)])
		for round := range 1 + random.IntN(3) {
			events := strings.Count(run.Stdout(), "\n") + 1 + random.IntN(6)
			harness.Eventually(t, "more events", func() bool {
				return run.Ended() || p.Exists("began") || strings.Count(run.Stdout(), "\n") >= events
			})
			// If the coordinator and a worker die together, nobody is left to clean up.
			pids := slices.DeleteFunc(marked(mark), func(pid int) bool { return pid == run.PID() && round > 0 })
			if len(pids) == 0 {
				continue
			}
			victim := pids[random.IntN(len(pids))]
			if syscall.Kill(victim, syscall.SIGKILL) == nil {
				kills++
			}
			if victim == run.PID() {
				break
			}
		}
		p.Write("end", "")
		harness.Eventually(t, "the end of e2e", func() bool {
			return run.Ended() || regexp.MustCompile(`(DONE|FAILED|CANCELED) e2e`).MatchString(run.Stderr())
		})
		if !run.Ended() {
			_ = syscall.Kill(run.PID(), syscall.SIGINT) // A requested service would run on. The run may just be ending.
		}
		result := run.Wait()
		if result.Code == -int(syscall.SIGKILL) {
			harness.Eventually(t, "the workers to clean up", func() bool { return len(marked(mark)) == 0 })
		}
		if left := marked(mark); len(left) > 0 {
			t.Fatalf("seed %d left the processes %v:\n%s", seed, left, result)
		}
		for _, port := range regexp.MustCompile(`"number":(\d+)`).FindAllStringSubmatch(result.Stdout, -1) {
			// The kernel may have given the port to another test by now.
			harness.Eventually(t, fmt.Sprintf("seed %d to free port %s", seed, port[1]), func() bool {
				listener, err := net.Listen("tcp", "127.0.0.1:"+port[1])
				return err == nil && listener.Close() == nil
			})
		}
	}
	if kills < *soakRuns {
		t.Errorf("only %d processes were killed", kills)
	}
}
