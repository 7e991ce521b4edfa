package pool

import (
	"io"
	"os"
	"regexp"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestACheckpointOutlivesACrashAndAnInterruption(t *testing.T) {
	withEachPool(t, `
fn("voyage", async ({ context: { checkpoint } }) => {
  console.log("from", JSON.stringify(await checkpoint.load() ?? {}));
  const n = attempt();
  await checkpoint.save({ ["leg" + n]: true });
  if (n === 1) process.kill(process.ppid, "SIGKILL");
  if (n === 2 || n === 4) note("running" + n);
  if (n !== 3 && n !== 5) await sleep(60000);
}, { retries: 1, inputs: Inputs.files("chart") });
`, func(t *testing.T, p project) {
		interrupted := func(file string, signal syscall.Signal) string {
			run := p.start("voyage --cancel-grace=1")
			run.WaitForFile(file)
			run.Signal(signal)
			return run.Wait().Stdout
		}
		p.Write("chart", "north")
		interrupted("running2", syscall.SIGKILL)
		check.InOrder(t, p.run(0, "voyage").Stdout, `from {"leg1":true,"leg2":true}`)
		// Success has cleared it.
		check.InOrder(t, interrupted("running4", syscall.SIGINT), "from {}")
		p.Write("chart", "south")
		check.InOrder(t, p.run(0, "voyage").Stdout, "from {}")
	})
}

func TestAPromptFailsWithoutATerminal(t *testing.T) {
	withEachPool(t, `fn("ask", ({ context }) => context.prompt("Which way?"));`, func(t *testing.T, p project) {
		check.InOrder(t, p.run(1, "ask").Stderr, "Task ask failed:", "terminal")
	})
}

func TestHeartbeatsCountTheWholeTree(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, `
sh("heavy", "node hold.cjs; true");
-- hold.cjs --
// Holds 300 MB until two more heartbeats have come. The first may have been measured earlier.
globalThis.held = Buffer.alloc(300e6, 1);
const heartbeats = () => require("node:fs").readFileSync("events", "utf8").split('"heartbeat"').length;
const before = heartbeats();
setInterval(() => heartbeats() >= before + 2 && process.exit(), 10);
`)
	p.Setenv("NO_COLOR", "1")
	summary := p.Run("heavy", "--summary", "--heartbeat-interval=100", "--events=events").Expect(t, 0).Stdout
	if !regexp.MustCompile(`heavy.* [23]\d\d(\.\d)? ?Mi?B`).MatchString(summary) {
		t.Errorf("no figure of about 300 MB in:\n%s", summary)
	}
}

func TestAWorkerShakesHandsAndIsBusyForASecondExecute(t *testing.T) {
	t.Parallel()
	p := newProject(t, 1, "")
	stdin, toWorker, err := os.Pipe()
	check.NoError(t, err)
	fromWorker, stdout := io.Pipe()
	defer fromWorker.Close()
	command := p.Command("__worker")
	command.Stdin, command.Stdout = stdin, stdout
	worker := p.StartCommand(command)
	in, out := protocol.NewReader(fromWorker), protocol.NewWriter(toWorker)
	send := func(kind protocol.Kind, message any) {
		check.NoError(t, out.Send(kind, message))
	}
	receive := func(kind protocol.Kind, message any) {
		frame, err := in.Read()
		for err == nil && frame.Kind == protocol.KindOutput {
			frame, err = in.Read()
		}
		if err != nil || frame.Kind != kind || frame.Decode(message) != nil {
			t.Fatalf("got kind %d %s (%v), want kind %d", frame.Kind, frame.Payload, err, kind)
		}
	}

	var ready protocol.Ready
	receive(protocol.KindReady, &ready)
	if ready.Version != protocol.Version || len(ready.Capabilities) == 0 {
		t.Errorf("got %+v", ready)
	}
	options := protocol.Options{CacheDir: p.Path("cache"), Supervision: protocol.DefaultSupervision()}
	options.HeartbeatInterval = 600_000
	send(protocol.KindSetup, protocol.Setup{Root: p.Dir, Options: options})
	task := &protocol.Task{
		ID: "root:nap", Body: protocol.BodyGo, Type: "ExecTask", Options: []byte(`{"command": "sleep", "args": "60"}`),
	}
	dispatch := protocol.Execute{Task: task, WorkspaceDir: p.Dir, WorkingDir: p.Dir}
	send(protocol.KindExecute, dispatch)
	receive(protocol.KindStart, new(protocol.Start))

	send(protocol.KindExecute, dispatch)
	var refusal protocol.Failure
	receive(protocol.KindError, &refusal)
	if refusal.Type != protocol.Busy {
		t.Errorf("got %+v", refusal)
	}
	send(protocol.KindCancel, protocol.Cancel{})
	var result protocol.Result
	receive(protocol.KindResult, &result)
	if !result.Canceled {
		t.Errorf("got %+v", result)
	}
	send(protocol.KindShutdown, nil)
	worker.Wait().Expect(t, 0)
}
