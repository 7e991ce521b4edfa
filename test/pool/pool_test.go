// Package pool tests that no task can hang, fool or outlive a run.
//
// A task that sleeps for a minute or more stands for one that hangs. No test waits for it.
package pool

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// prelude is what every config here starts with. The escape script leaves a
// grandchild in a session of its own that ignores signals, and notes its id.
// `await-state PID LETTER` waits until every thread of a process is in that state.
const prelude = `-- package.json --
{ "name": "harbour", "type": "module" }
-- escape --
#!/bin/sh
rm -f escaping
(setsid sh -c 'trap "" TERM INT HUP; echo $$ >> escaped; : > escaping; exec sleep 120' &)
until [ -e escaping ]; do sleep 0.01; done
-- await-state --
#!/bin/sh
while grep -qv ") $2 " /proc/$1/task/*/stat; do sleep 0.01; done
-- nadle.config.mjs --
import fs from "node:fs";
import { execSync, spawn } from "node:child_process";
import { tasks, configure, goTask, ExecTask, Inputs, Outputs } from "nadle";

const sh = (name, script, config) => tasks.register(name, {
  run: ExecTask, options: { command: "sh", args: ["-c", script] }, ...config
});
const fn = (name, run, config) => tasks.register(name, { run, ...config });
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const until = async (file) => { while (!fs.existsSync(file)) await sleep(10); };
const note = (file, text = "") => fs.appendFileSync(file, text + "\n");
const attempt = () => { note("attempts"); return fs.readFileSync("attempts").length; };
const escape = () => execSync("./escape", { stdio: "ignore" });
const alive = (file) => fs.readFileSync(file, "utf8").split("\n")
.filter((pid) => pid && fs.existsSync("/proc/" + pid)).length;
`

// project runs nadle with the agent reporter and a fixed number of workers.
type project struct {
	*harness.Project
	t     *testing.T
	flags []string
}

func newProject(t *testing.T, workers int, config string) project {
	t.Helper()
	p := project{
		harness.NewProject(t, prelude+config), t, []string{"--reporter=agent", fmt.Sprint("--max-workers=", workers)},
	}
	p.Setenv("NADLE_MAX_WORKERS", "8")
	return p
}

// withEachPool runs test with one worker and with several.
func withEachPool(t *testing.T, config string, test func(t *testing.T, p project)) {
	t.Helper()
	t.Parallel()
	for _, workers := range []int{1, 3} {
		t.Run(fmt.Sprint(workers, " workers"), func(t *testing.T) { test(t, newProject(t, workers, config)) })
	}
}

func (p project) args(line string) []string { return append(strings.Fields(line), p.flags...) }

func (p project) run(code int, line string) harness.Result {
	p.t.Helper()
	return p.Run(p.args(line)...).Expect(p.t, code)
}

func (p project) start(line string) *harness.Process { return p.Start(p.args(line)...) }

// outlast returns once a limit has passed: it runs a script in a project of its own, until the limit fails it with
// this message. So a run that was started earlier, and was held up meanwhile, is known to be past the same limit.
func (p project) outlast(script, config, flags, message string) {
	p.t.Helper()
	control := newProject(p.t, 1, fmt.Sprintf(`sh("control", %q, %s);`, script, config))
	check.Contains(p.t, control.run(1, "control "+flags).Stderr, message)
}

func (p project) pids(file string) (pids []int) {
	p.t.Helper()
	for field := range strings.FieldsSeq(p.Read(file)) {
		pid, err := strconv.Atoi(field)
		if err != nil || pid <= 1 {
			p.t.Fatalf("%s holds %q", file, field)
		}
		pids = append(pids, pid)
	}
	if len(pids) == 0 {
		p.t.Fatalf("%s is empty", file)
	}
	return pids
}

// state returns a process's state letter, or "" if it is gone.
func state(pid int) string {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if _, rest, ok := strings.Cut(string(stat), ") "); ok && rest[0] != 'Z' {
		return rest[:1]
	}
	return ""
}

// expectGone checks, without waiting, that the processes noted in file have ended.
func (p project) expectGone(file string) {
	p.t.Helper()
	for _, pid := range p.pids(file) {
		if state(pid) != "" {
			p.t.Errorf("process %d of %s is still there", pid, file)
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
}

// expectSpared checks that the daemons noted in file still run, and ends them.
func (p project) expectSpared(file string) {
	p.t.Helper()
	for _, pid := range p.pids(file) {
		if state(pid) == "" {
			p.t.Errorf("daemon %d of %s was killed", pid, file)
		} else {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
}
