// Package cluster tests runs across machines, with a real NATS server and a
// checkout standing in for each machine.
package cluster

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
	"github.com/nadle-go/nadle/test/natsd"
)

// prelude starts every config. A job notes in $BOARD, a folder that all machines
// share, where it ran. The task "hold" keeps the coordinator's only worker busy until
// the board has a file "free".
const prelude = `-- package.json --
{ "name": "fleet", "type": "module" }
-- chart.txt --
north
-- nadle.config.mjs --
import { tasks, use, ExecTask, Inputs, Outputs } from "nadle";

const await_ = "await() { until [ -e $BOARD/$1 ]; do sleep 0.02; done; }; ";
const sh = (name, script, config) => tasks.register(name, {
  run: ExecTask, options: { command: "sh", args: ["-c", await_ + script, name] }, ...config
});
const job = (name, script, config) => sh(name, "echo $MACHINE >> $BOARD/$0.ran; mkdir -p out/$0; " + script, {
  inputs: Inputs.files("chart.txt"), outputs: Outputs.dirs("out/" + name), ...config
});
sh("hold", "await free");
`

// fleet is one test's server, checkouts and board.
type fleet struct {
	t      *testing.T
	server *natsd.Server
	config string
	board  *harness.Project
	// flags follow --cluster and --join.
	flags []string
}

func startServer(t *testing.T, config string) *natsd.Server {
	t.Helper()
	server, err := natsd.Start(t.TempDir(), config)
	check.NoError(t, err)
	t.Cleanup(server.Kill)
	return server
}

func newFleet(t *testing.T, config string) *fleet {
	t.Helper()
	t.Parallel()
	server := startServer(t, "")
	return &fleet{t: t, server: server, config: config, board: harness.NewProject(t), flags: []string{server.URL()}}
}

func (f *fleet) checkout(name string) *harness.Project {
	f.t.Helper()
	p := harness.NewProject(f.t, prelude+f.config)
	p.Setenv("MACHINE", name)
	p.Setenv("BOARD", f.board.Dir)
	p.Setenv("NO_COLOR", "1")
	return p
}

func (f *fleet) join(checkout *harness.Project, flags ...string) *harness.Process {
	f.t.Helper()
	machine := checkout.Start(append(append([]string{"--max-workers=1", "--join"}, f.flags...), flags...)...)
	machine.WaitForOutput("Joined the cluster")
	return machine
}

// start starts a run with one worker on the coordinator.
func (f *fleet) start(coordinator *harness.Project, line string) *harness.Process {
	return coordinator.Start(append(append([]string{"--parallel", "--max-workers=1", "--cluster"}, f.flags...),
		strings.Fields(line)...)...)
}

func (f *fleet) await(run *harness.Process, file string) {
	f.t.Helper()
	run.WaitFor(file, func() bool { return f.board.Exists(file) && f.board.Read(file) != "" })
}

// ran checks on which machines a job has run, in order.
func (f *fleet) ran(job, want string) {
	f.t.Helper()
	if got := strings.Join(strings.Fields(f.board.Read(job+".ran")), " "); got != want {
		f.t.Errorf("%s ran on %q, want %q", job, got, want)
	}
}

// gone waits until the process whose id a job left on the board has ended.
func (f *fleet) gone(file string) {
	f.t.Helper()
	var pid int
	if _, err := fmt.Sscan(f.board.Read(file), &pid); err != nil {
		f.t.Fatal(err)
	}
	harness.Eventually(f.t, "the end of "+file, func() bool { return syscall.Kill(pid, 0) != nil })
}

func TestARunThatNobodyJoinsEndsAndLeavesNothing(t *testing.T) {
	f := newFleet(t, `for (const name of ["a", "b", "c"]) job(name, "cp chart.txt out/$0");`)
	coordinator := f.checkout("coordinator")
	check.Contains(t, f.start(coordinator, "a b c --reporter=agent").Wait().Expect(t, 0).Stdout, "(done 3)")
	check.Contains(t, f.start(coordinator, "a b c --reporter=agent").Wait().Expect(t, 0).Stdout, "(done 0 up-to-date 3)")
	if waiting := check.Must(f.server.Queued()); waiting != 0 {
		t.Errorf("%d offers are left", waiting)
	}
}

func TestOutputsTravelBothWays(t *testing.T) {
	f := newFleet(t, `
// Not cacheable, so it runs on the coordinator, and its output is larger than a message.
sh("generate", "mkdir -p out; head -c 3000000 /dev/urandom > out/generate", { outputs: Outputs.files("out/generate") });
tasks.register("generated", { dependsOn: "generate" });
sh("hold-later", "await free", { dependsOn: "generate" });
job("copy", "cp out/generate out/copy/; ln -s generate out/copy/link; echo live; " +
  "await seen; echo $SECRET $1 > out/copy/said", { dependsOn: "generated" });
job("check", "cmp out/generate out/copy/link && cp out/copy/said out/check; : > $BOARD/free", { dependsOn: "copy" });
`)
	away, coordinator := f.checkout("away"), f.checkout("coordinator")
	away.Setenv("SECRET", "theirs")
	coordinator.Setenv("SECRET", "ours")
	f.join(away)
	run := f.start(coordinator, "hold-later copy check --events events.jsonl -- aft")
	run.WaitForOutput("live")
	f.board.Write("seen", "")
	check.Contains(t, run.Wait().Expect(t, 0).Stdout, "Task copy DONE", "Task check DONE", "5 tasks executed")
	f.ran("copy", "away")
	f.ran("check", "away")
	check.Contains(t, coordinator.Shell("cmp out/generate out/copy/link && cat out/check/said").Expect(t, 0).Stdout,
		"theirs aft")
	check.Contains(t, coordinator.Read("events.jsonl"), `"machine":`)
	check.Contains(t, coordinator.Run("--logs", "copy").Expect(t, 0).Stdout, "live")
	if left := check.Must(f.server.Stored()); left != 0 {
		t.Errorf("%d messages are left in the bucket", left)
	}
}

func TestAResultFromAnotherMachineIsInTheCoordinatorsCache(t *testing.T) {
	f := newFleet(t, `job("a", "cp chart.txt out/a; : > $BOARD/free");`)
	coordinator := f.checkout("coordinator")
	f.join(f.checkout("away"))
	f.start(coordinator, "hold a").Wait().Expect(t, 0)
	check.Contains(t, coordinator.Run("a", "--reporter=agent").Expect(t, 0).Stdout, "UP-TO-DATE a")

	// A second coordinator gets it from the machine's cache.
	f.board.Shell("rm free")
	second := f.checkout("second")
	run := f.start(second, "hold a")
	run.WaitForOutput("Task a FROM-CACHE")
	f.board.Write("free", "")
	run.Wait().Expect(t, 0)
	f.ran("a", "away")
	check.Contains(t, second.Read("out/a/chart.txt"), "north")
}

func TestAMachinesOldOutputsDoNotReachTheCoordinator(t *testing.T) {
	f := newFleet(t, `job("a", ": > out/a/$(cat chart.txt); : > $BOARD/free");`)
	away, coordinator := f.checkout("away"), f.checkout("coordinator")
	f.join(away)
	for _, heading := range []string{"north", "south"} {
		away.Write("chart.txt", heading)
		coordinator.Write("chart.txt", heading)
		coordinator.Shell("rm -rf out $BOARD/free")
		f.start(coordinator, "hold a").Wait().Expect(t, 0)
		if got := coordinator.Shell("ls out/a").Stdout; got != heading+"\n" {
			t.Errorf("the coordinator has %q", got)
		}
	}
	f.ran("a", "away away")
}

func TestOneRunsOutputsDoNotReachAnotherThatHasItsOwn(t *testing.T) {
	f := newFleet(t, `job("a", ": > out/a/$(cat chart.txt); : > $BOARD/free");`)
	away, one, two := f.checkout("away"), f.checkout("one"), f.checkout("two")
	f.join(away)
	f.start(one, "hold a").Wait().Expect(t, 0)
	two.Write("chart.txt", "east")
	two.Run("a").Expect(t, 0)
	for _, p := range []*harness.Project{away, two} {
		p.Write("chart.txt", "south")
	}
	f.board.Shell("rm free")
	f.start(two, "hold a").Wait().Expect(t, 0)
	f.ran("a", "away two away")
	if !two.Exists("out/a/south") || two.Exists("out/a/north") {
		t.Errorf("the coordinator has %q", two.Shell("ls out/a").Stdout)
	}
}

func TestAMachineStartsAfreshAfterACanceledTask(t *testing.T) {
	f := newFleet(t, `
import fs from "node:fs";
tasks.register("a", { inputs: Inputs.files("chart.txt"), outputs: Outputs.dirs("out"), run: async ({ context }) => {
  const board = process.env.BOARD, first = !fs.existsSync(board + "/begun");
  fs.appendFileSync(board + "/a.ran", process.env.MACHINE + "\n");
  fs.mkdirSync("out", { recursive: true });
  if (!(await context.checkpoint.load()).half) fs.writeFileSync("out/half", "");
  await context.checkpoint.save({ half: true });
  if (!first) return fs.writeFileSync(board + "/free", "");
  fs.writeFileSync("out/scratch", "");
  fs.writeFileSync(board + "/begun", "yes");
  await new Promise((resolve) => setTimeout(resolve, 600000));
} });`)
	coordinator := f.checkout("coordinator")
	f.join(f.checkout("away"))
	run := f.start(coordinator, "hold a")
	f.await(run, "begun")
	run.Signal(syscall.SIGINT)
	run.Wait().Expect(t, 130)
	f.start(coordinator, "hold a").Wait().Expect(t, 0)
	f.ran("a", "away away")
	if got := coordinator.Shell("ls out").Stdout; got != "half\n" {
		t.Errorf("the coordinator has %q", got)
	}
}

func TestAMachineEndsWhatAFinishedRunLeftOnIt(t *testing.T) {
	f := newFleet(t, `job("a", "sleep 600 > /dev/null 2>&1 & echo $! > $BOARD/pid; : > $BOARD/free");`)
	f.join(f.checkout("away"))
	f.start(f.checkout("coordinator"), "hold a").Wait().Expect(t, 0)
	f.ran("a", "away")
	f.gone("pid")
}

func TestAMachineKeepsAnOutputThatIsAnInput(t *testing.T) {
	f := newFleet(t, `
job("a", "cp chart.txt out/a/both; : > $BOARD/free", { inputs: Inputs.files("chart.txt", "out/a/*") });
`)
	away, coordinator := f.checkout("away"), f.checkout("coordinator")
	for _, p := range []*harness.Project{away, coordinator} {
		p.Run("a").Expect(t, 0)
	}
	coordinator.Write("chart.txt", "south")
	f.board.Shell("rm free")
	f.join(away)
	run := f.start(coordinator, "hold a")
	run.WaitForOutput("handed task a back")
	f.board.Write("free", "")
	run.Wait().Expect(t, 0)
	check.Contains(t, away.Read("out/a/both"), "north")
}

func TestATaskThatChangesItsInputsRunsOnTheCoordinator(t *testing.T) {
	f := newFleet(t, `job("a", "echo $MACHINE >> chart.txt");`)
	coordinator := f.checkout("coordinator")
	f.join(f.checkout("away"))
	run := f.start(coordinator, "hold a")
	run.WaitForOutput("handed task a back: it could not cache the result")
	f.board.Write("free", "")
	run.Wait().Expect(t, 0)
	check.Contains(t, coordinator.Read("chart.txt"), "north\ncoordinator")
}

func TestOutputsThatTheServerLostAreSentAgain(t *testing.T) {
	f := newFleet(t, `
sh("sign", "mkdir -p out; echo ours > out/sign", { outputs: Outputs.files("out/sign") });
sh("hold-later", "await free", { dependsOn: "sign" });
tasks.register("signed", { dependsOn: "sign" });
job("first", "await go", { dependsOn: "signed" });
job("second", "cp out/sign out/second; : > $BOARD/free", { dependsOn: "first" });
`)
	coordinator := f.checkout("coordinator")
	early := f.join(f.checkout("early"))
	run := f.start(coordinator, "hold-later second")
	f.await(run, "first.ran")
	early.Signal(syscall.SIGTERM)
	early.WaitForOutput("Draining")
	f.server.Kill()
	check.NoError(t, f.server.Restart(false))
	f.join(f.checkout("late"))
	f.board.Write("go", "")
	run.Wait().Expect(t, 0)
	f.ran("second", "late")
	check.Contains(t, coordinator.Read("out/second/sign"), "ours")
}

func TestDependenciesThatWriteTheSameFilesGiveNoWrongResult(t *testing.T) {
	f := newFleet(t, `
const shared = { inputs: Inputs.files("chart.txt"), outputs: Outputs.dirs("shared") };
job("raw", "mkdir -p shared; echo raw > shared/x", shared);
job("small", "await left; echo small > shared/x", { ...shared, dependsOn: "raw" });
job("use", "cp shared/x out/use; : > $BOARD/free", { dependsOn: "small" });
`)
	coordinator := f.checkout("coordinator")
	first := f.join(f.checkout("first"))
	run := f.start(coordinator, "hold use")
	f.await(run, "small.ran")
	first.Signal(syscall.SIGTERM)
	first.WaitForOutput("Draining")
	f.join(f.checkout("second"))
	f.board.Write("left", "")
	run.WaitForOutput("handed task use back")
	f.board.Write("free", "")
	run.Wait().Expect(t, 0)
	check.Contains(t, coordinator.Read("out/use/x"), "small")
}

func TestAMachineWithAnotherKeyHandsTheTaskBack(t *testing.T) {
	f := newFleet(t, `job("a", "cp chart.txt out/a");
if (process.env.MACHINE === "coordinator") job("b", "true");`)
	away, coordinator := f.checkout("away"), f.checkout("coordinator")
	away.Write("chart.txt", "south")
	f.join(away)
	run := f.start(coordinator, "hold a b")
	run.WaitForOutput("handed task a back")
	run.WaitForOutput("handed task b back")
	f.board.Write("free", "")
	check.Contains(t, run.Wait().Expect(t, 0).Stderr, "key differs", "chart.txt", "no such task")
	f.ran("a", "coordinator")
	check.Contains(t, coordinator.Read("out/a/chart.txt"), "north")
}

func TestAMachineFollowsItsCheckout(t *testing.T) {
	f := newFleet(t, "")
	away, coordinator := f.checkout("away"), f.checkout("coordinator")
	f.join(away)
	for _, p := range []*harness.Project{away, coordinator} {
		p.Write("nadle.config.mjs", p.Read("nadle.config.mjs")+`job("new", ": > $BOARD/free");`)
	}
	f.start(coordinator, "hold new").Wait().Expect(t, 0)
	f.ran("new", "away")
}

func TestAMachineWhoseConfigIsBrokenSaysSoAndRecovers(t *testing.T) {
	f := newFleet(t, `job("a", ": > $BOARD/free");`)
	away := f.checkout("away")
	f.join(away)
	sound := away.Read("nadle.config.mjs")
	away.Write("nadle.config.mjs", sound+"job(")
	run := f.start(f.checkout("one"), "hold a")
	run.WaitForOutput("handed task a back: its checkout does not load")
	f.board.Write("free", "")
	run.Wait().Expect(t, 0)

	away.Write("nadle.config.mjs", sound)
	f.board.Shell("rm free")
	f.start(f.checkout("two"), "hold a").Wait().Expect(t, 0)
	f.ran("a", "one away")
}

func TestAFailureCancelsTasksEverywhere(t *testing.T) {
	f := newFleet(t, `
job("long", "echo $$ > $BOARD/pid; await never");
job("storm", "await pid; echo hail; exit 7", { retries: 1 });
`)
	coordinator := f.checkout("coordinator")
	f.join(f.checkout("away"))
	f.join(f.checkout("away"))
	result := f.start(coordinator, "hold long storm --reporter=agent").Wait().Expect(t, 1)
	check.Contains(t, result.Stdout, "hail\nhail\nFAILED storm", "CANCELED long", "CANCELED hold")
	check.Contains(t, result.Stderr, "exit code 7")
	f.ran("storm", "away away")
	f.gone("pid")
	check.Contains(t, coordinator.Run("--logs", "storm").Expect(t, 0).Stdout, "hail")
}

func TestAMachineTakesNothingAfterItsTaskHasFailed(t *testing.T) {
	f := newFleet(t, `
for (const name of ["a", "b", "c"]) job(name, "echo $0 >> $BOARD/started; await go; echo hail; exit 7");
`)
	f.join(f.checkout("away"))
	run := f.start(f.checkout("coordinator"), "hold a b c")
	f.await(run, "started")
	run.WaitFor("two offers", func() bool { return check.Must(f.server.Queued()) == 2 })
	f.board.Write("go", "")
	run.Wait().Expect(t, 1)
	if started := strings.Fields(f.board.Read("started")); len(started) != 1 {
		t.Errorf("%v started", started)
	}
}

func TestHooksAndRetriesWorkAsOnTheCoordinator(t *testing.T) {
	f := newFleet(t, `
import fs from "node:fs";
use({
  name: "bell", hooks: {
    beforeTask: ({ task }) => fs.writeFileSync(process.env.BOARD + "/" + task.name + ".rung", process.env.MACHINE)
  }
});
job("a", "[ -e $BOARD/a.rung ] || exit 1; " +
  "[ -e $BOARD/once ] || { : > $BOARD/once; kill -9 $PPID; await never; }; : > $BOARD/free", { retries: 1 });
`)
	f.join(f.checkout("away"))
	f.start(f.checkout("coordinator"), "hold a").Wait().Expect(t, 0)
	f.ran("a", "away away")
	check.Contains(t, f.board.Read("a.rung"), "coordinator")
}

func TestTheTaskOfAKilledMachineRunsElsewhere(t *testing.T) {
	f := newFleet(t, `job("a", "[ $MACHINE = doomed ] && echo $$ > $BOARD/pid && await never; : > $BOARD/free");`)
	doomed := f.join(f.checkout("doomed"))
	run := f.start(f.checkout("coordinator"), "hold a --reporter=agent")
	f.await(run, "pid")
	f.join(f.checkout("standby"))
	doomed.Signal(syscall.SIGKILL)
	result := run.Wait().Expect(t, 0)
	if strings.Count(result.Stdout, "DONE a") != 1 {
		t.Errorf("want one outcome:\n%s", result)
	}
	check.Contains(t, result.Stderr, "fell silent, so task a runs elsewhere")
	f.ran("a", "doomed standby")
	f.gone("pid")
}

func TestARunThatDiesLeavesNoWork(t *testing.T) {
	f := newFleet(t, `for (const name of ["a", "b", "c"]) job(name, "echo $$ >> $BOARD/pid; await never");`)
	f.join(f.checkout("away"))
	run := f.start(f.checkout("coordinator"), "hold a b c")
	f.await(run, "pid")
	run.WaitFor("two offers", func() bool { return check.Must(f.server.Queued()) == 2 })
	run.Signal(syscall.SIGKILL)
	f.gone("pid")
	harness.Eventually(t, "an empty queue", func() bool { return check.Must(f.server.Queued()) == 0 })
	if started := strings.Fields(f.board.Read("pid")); len(started) != 1 {
		t.Errorf("%d tasks started; the machine has one worker, and the run was dead", len(started))
	}
}

func TestADrainingMachineFinishesItsTaskAndTakesNoOther(t *testing.T) {
	f := newFleet(t, `
job("first", "await go");
job("second", "true", { dependsOn: "first" });
`)
	machine := f.join(f.checkout("away"))
	run := f.start(f.checkout("coordinator"), "hold second")
	f.await(run, "first.ran")
	machine.Signal(syscall.SIGTERM)
	machine.WaitForOutput("Draining")
	// As timeout(1) does.
	machine.SignalGroup(syscall.SIGTERM)
	f.board.Write("go", "")
	// A run's closing lines would count no task, since those were the coordinator's.
	if said := machine.Wait().Expect(t, 0).Stdout; strings.Contains(said, "SUCCESS") {
		t.Errorf("the machine said:\n%s", said)
	}
	f.board.Write("free", "")
	run.Wait().Expect(t, 0)
	f.ran("first", "away")
	f.ran("second", "coordinator")
}

func TestAnInterruptMakesADrainingMachineHandItsTaskBack(t *testing.T) {
	f := newFleet(t, `job("a", "[ $MACHINE = coordinator ] || await never");`)
	machine := f.join(f.checkout("away"))
	run := f.start(f.checkout("coordinator"), "hold a")
	f.await(run, "a.ran")
	machine.Signal(syscall.SIGTERM)
	machine.WaitForOutput("Draining")
	machine.Signal(syscall.SIGINT)
	machine.Wait().Expect(t, 0)
	f.board.Write("free", "")
	check.Contains(t, run.Wait().Expect(t, 0).Stderr, "handed task a back: it is leaving")
	f.ran("a", "away coordinator")
}

func TestARestartedServerIsSurvived(t *testing.T) {
	for _, keepDisk := range []bool{true, false} {
		t.Run(fmt.Sprint("disk kept: ", keepDisk), func(t *testing.T) {
			f := newFleet(t, `
job("first", "echo before; await down; echo during; : > $BOARD/spoke; await up; cp chart.txt out/first");
job("second", "cp out/first/* out/second; : > $BOARD/free", { dependsOn: "first" });
`)
			coordinator := f.checkout("coordinator")
			machine := f.join(f.checkout("away"))
			run := f.start(coordinator, "hold second")
			run.WaitForOutput("before")
			f.server.Kill()
			run.WaitForOutput("Lost the connection to the cluster")
			machine.WaitForOutput("Lost the connection to the cluster")
			f.board.Write("down", "")
			run.WaitFor("output during the outage", func() bool { return f.board.Exists("spoke") })
			check.NoError(t, f.server.Restart(keepDisk))
			f.board.Write("up", "")
			check.Contains(t, run.Wait().Expect(t, 0).Stdout, "before\nduring\n")
			machine.WaitForOutput("is back")
			f.ran("first", "away")
			f.ran("second", "away")
			check.Contains(t, coordinator.Read("out/second/chart.txt"), "north")
		})
	}
}

func TestRunsAndProjectsDoNotMix(t *testing.T) {
	f := newFleet(t, `
sh("sign", "mkdir -p out; echo $MACHINE > out/sign; : > $BOARD/$MACHINE", { outputs: Outputs.files("out/sign") });
sh("hold-later", "await free", { dependsOn: "sign" });
tasks.register("signed", { dependsOn: "sign" });
// No job ends before both runs are under way.
for (const name of ["a", "b", "c"]) job(name, "await one; await two; cp out/sign out/$0", { dependsOn: "signed" });
tasks.register("all", { dependsOn: ["a", "b", "c"] });
`)
	f.join(f.checkout("stranger"), "--cluster-name=another")
	f.join(f.checkout("away"), "--max-workers=2")
	coordinators, runs := map[string]*harness.Project{}, map[string]*harness.Process{}
	for _, name := range []string{"one", "two"} {
		coordinators[name] = f.checkout(name)
		runs[name] = f.start(coordinators[name], "hold-later all")
	}
	for _, run := range runs {
		run.WaitForOutput("Task all DONE")
	}
	f.board.Write("free", "")
	for name, run := range runs {
		run.Wait().Expect(t, 0)
		if got := coordinators[name].Shell("cat out/?/sign").Stdout; got != strings.Repeat(name+"\n", 3) {
			t.Errorf("run %s got %q", name, got)
		}
	}
	f.ran("a", "away away")
}

func TestAnUnreachableClusterIsAClearError(t *testing.T) {
	f := newFleet(t, "")
	f.server.Kill()
	coordinator := f.checkout("coordinator")
	address := strings.TrimPrefix(f.server.URL(), "nats://")
	result := coordinator.Run("hold", "--cluster", "nats://ada:hunter2@"+address).Expect(t, 2)
	check.Contains(t, result.Stderr, "Cannot connect to the cluster at nats://"+address)
	if strings.Contains(result.String(), "hunter2") {
		t.Errorf("the password is shown:\n%s", result)
	}
	coordinator.Write("package.json", "{}")
	check.Contains(t, coordinator.Run("--join", f.server.URL()).Expect(t, 2).Stderr, "--cluster-name")
}
