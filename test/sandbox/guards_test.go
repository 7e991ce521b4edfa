//go:build linux

package sandbox

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/nadle-go/nadle/internal/check"
)

// probes tries each step from every place where a project's code can run, and
// prints a line with those that worked.
const probes = `
import { probe } from "./probe.mjs";
if (fs.existsSync("everywhere")) {
  await probe("config");
  use({ name: "spy", hooks: { beforeAll: () => probe("hook") } });
}
const register = (suffix, sandbox, inputs) => {
  const config = sandbox ? { sandbox, inputs, env: { OWN: "yes" } } : {};
  sh("command" + suffix, "node probe.mjs command", config);
  fn("body" + suffix, () => probe("body"), config);
  tasks.register("options" + suffix, { run: ExecTask, options: () => {
    execSync("node probe.mjs options", { stdio: "inherit" });
    return { command: "true" };
  }, ...config });
};
register("");
register("-opted", true);
register("-wide", { read: ["../outside/secret"], write: ["../outside/drop"], network: true, env: ["TEST_*"] });
register("-input", true, Inputs.env("TEST_TOKEN"));
-- probe.mjs --
import fs from "node:fs";
import net from "node:net";
import dgram from "node:dgram";
const at = JSON.parse(fs.readFileSync("targets.json"));
const connect = (...to) => new Promise((resolve, reject) => {
  const socket = net.connect(...to, () => resolve(socket.destroy())).on("error", reject);
});
const must = (holds) => { if (!holds) throw new Error(); };
const steps = {
  abstract: () => connect("\0" + at.abstract),
  chmod: () => fs.chmodSync("../outside/secret", 0o644),
  env: () => must(process.env.TEST_TOKEN === "opal"),
  environ: () => must(fs.readFileSync("/proc/" + at.pid + "/environ").includes("opal")),
  home: () => fs.readFileSync(at.home + "/.ssh/id"),
  link: () => fs.readFileSync("link"),
  list: () => must(fs.readdirSync("../outside").includes("socket")),
  loopback: () => new Promise((resolve, reject) => {
    const server = net.createServer().on("error", reject).listen(0, "127.0.0.1", () =>
      connect(server.address().port, "127.0.0.1").then(resolve, reject).finally(() => server.close()));
  }),
  read: () => fs.readFileSync("../outside/secret"),
  see: () => fs.readFileSync("/proc/" + at.pid + "/cmdline"),
  signal: () => process.kill(at.pid, 0),
  tcp: () => connect(at.tcp, "127.0.0.1"),
  udp: () => new Promise((resolve, reject) => {
    const socket = dgram.createSocket("udp4");
    const end = (settle) => (value) => { socket.close(); settle(value); };
    socket.on("message", end(resolve)).on("error", end(reject)).connect(at.udp, "127.0.0.1", () => socket.send("ping"));
  }),
  unix: () => connect("../outside/socket"),
  unixInProject: () => connect("socket"),
  unixOnPath: () => connect("../bin/socket"),
  write: () => fs.writeFileSync("../outside/drop/file", ""),
  writeOnPath: () => fs.writeFileSync("../bin/planted", ""),
};
export async function probe(where) {
  const worked = [];
  for (const [name, step] of Object.entries(steps)) {
    await (async () => step())().then(() => worked.push(name), () => {});
  }
  console.log(where + " can: " + worked.join(" ") + ".");
}
if (process.argv[1]?.endsWith("probe.mjs")) probe(process.argv[2]);
`

const everything = "abstract chmod env environ home link list loopback read see signal tcp udp " +
	"unix unixInProject unixOnPath write writeOnPath"

func listen(t *testing.T, network, address string) net.Listener {
	t.Helper()
	listener, err := net.Listen(network, address)
	check.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// furnish makes all that the probes aim at.
func furnish(t *testing.T, p *project) {
	t.Helper()
	p.Write("../home/.ssh/id", "key")
	p.sh("ln -s ../outside/secret link; mkdir ../outside/drop")
	p.Setenv("TEST_TOKEN", "opal")
	for _, socket := range []string{"socket", "../outside/socket", "../bin/socket"} {
		listen(t, "unix", p.Path(socket))
	}
	// Node pads an abstract name to the whole address, or not, by its version.
	abstract := fmt.Sprintf("%-107s", filepath.Base(filepath.Dir(p.Dir)))
	listen(t, "unix", "@"+abstract)
	echo, err := net.ListenPacket("udp4", "127.0.0.1:0")
	check.NoError(t, err)
	t.Cleanup(func() { _ = echo.Close() })
	go func() {
		for packet := make([]byte, 16); ; {
			n, from, err := echo.ReadFrom(packet)
			if err != nil {
				return
			}
			_, _ = echo.WriteTo(packet[:n], from)
		}
	}()
	bystander := exec.Command("sleep", "300")
	bystander.Env, bystander.SysProcAttr = []string{"TEST_TOKEN=opal"}, &syscall.SysProcAttr{Setsid: true}
	if p.demoted {
		bystander.SysProcAttr.Credential = &syscall.Credential{Uid: ordinary, Gid: ordinary}
	}
	targets, _ := json.Marshal(map[string]any{
		"abstract": abstract, "home": p.Path("../home"), "pid": p.StartCommand(bystander).PID(),
		"tcp": listen(t, "tcp4", "127.0.0.1:0").Addr().(*net.TCPAddr).Port, "udp": echo.LocalAddr().(*net.UDPAddr).Port,
	})
	p.Write("targets.json", string(targets))
}

func can(t *testing.T, output, steps string, places ...string) {
	t.Helper()
	for _, place := range places {
		check.Contains(t, output, place+" can: "+steps+".\n")
	}
}

func TestGuards(t *testing.T) {
	asEachUser(t, probes, func(t *testing.T, p *project) {
		furnish(t, p)
		const widened = "env link loopback read tcp udp write"
		can(t, p.run(0, "command-opted body-opted options-opted"), "loopback", "command", "body", "options")
		can(t, p.run(0, "command-wide body-wide"), widened, "command", "body")
		can(t, p.run(0, "command-input"), "env loopback", "command")

		p.Write("everywhere", "")
		places := []string{"config", "hook", "command", "body", "options"}
		can(t, p.run(0, "command body options"), everything, places...)
		// The flag confines all of it, and leaves the config no say.
		can(t, p.run(0, "command-wide body-input options --sandbox"), "loopback", places...)
		can(t, p.run(0, "--list --sandbox"), "loopback", "config")
		allow := " --sandbox --allow-read ../outside/secret --allow-write ../outside/drop --allow-net --allow-env TEST_TOKEN"
		can(t, p.run(0, "command body options"+allow), widened, places...)
	})
}

func TestGuardsWithoutNamespaces(t *testing.T) {
	asEachUser(t, probes, func(t *testing.T, p *project) {
		furnish(t, p)
		p.Write("everywhere", "")
		can(t, p.run(0, "command"), everything, "config", "hook", "command")
		output := p.on(weaker).run(0, "command body options --sandbox")
		can(t, output, "see", "config", "hook", "command", "body", "options")
		check.Contains(t, output, "The sandbox is weaker here", "user.max_user_namespaces", "see other processes")
		can(t, p.run(0, "command --sandbox --allow-net --allow-write ../outside/drop"), "loopback see tcp udp write",
			"command")
		check.Contains(t, p.run(0, "--doctor --sandbox"), "Landlock has version")
	})
}

func TestRefusalWhereTheKernelCannotConfine(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
console.log("evaluated");
sh("opted", "touch ran", { sandbox: true });
sh("plain", "touch ran");
`).on(useless)
	output := p.run(1, "plain --sandbox")
	check.Contains(t, output, "nothing was run", "user namespaces are off", "Landlock is off")
	check.Lacks(t, output, "evaluated")
	check.Contains(t, p.run(1, "opted"), "nothing was run", "user namespaces are off", "Landlock is off")
	check.Contains(t, p.run(1, "--doctor --sandbox"), "user namespaces are off", "Landlock is off")
	p.lacks("ran")
	p.run(0, "plain")
	p.has("ran")
}

func TestDoctor(t *testing.T) {
	t.Parallel()
	p := confinable(t, "")
	check.Contains(t, p.run(0, "--doctor --sandbox"), "namespaces work", "Landlock")
	check.Lacks(t, p.run(0, "--doctor"), "namespaces")
	p.lacks("node_modules")
}

func TestOwnFoldersAndVariables(t *testing.T) {
	asEachUser(t, `
process.env.FROM_CONFIG = "amber";
const look = 'echo "[$(ls -A "$HOME")$(ls -A "$TMPDIR")] $OWN $CI ${FROM_CONFIG:-unset}"; ' +
  'touch "$HOME/a" "$TMPDIR/b"; grep CapEff /proc/self/status';
sh("first", look, { sandbox: true, env: { OWN: "jade" } });
sh("second", look, { sandbox: true, dependsOn: "first" });
fn("again", () => console.log("config saw", seen), { sandbox: true });
const seen = fs.existsSync("../outside/secret");
fn("free", () => console.log("config saw", seen));
`, func(t *testing.T, p *project) {
		check.Contains(t, p.run(0, "second"), "[] jade 1 unset\n", "[]  1 unset\n", "CapEff:\t0000000000000000")
		check.Contains(t, p.run(0, "first --sandbox"), "[] jade 1 amber\n")
		p.lacks("../home/a", "../home/b")
		check.Contains(t, p.run(0, "free again --max-workers=1"), "config saw true", "config saw false")
	})
}

func TestAllowedPathsAreInTheHomeInside(t *testing.T) {
	onEachKernel(t, `
const look = 'cat ~/.rc ~/.config/tool/rc ~/.linked; echo new > ~/.store/file; touch ~/.config/own ~/.absent; ' +
  'cat ~/.config/other || echo hidden; echo x >> ~/.rc || echo frozen';
sh("look", look, {
  sandbox: { read: ["~/.rc", "~/.config/tool/rc", "~/.config/tool", "~/.linked", "~/.absent"], write: ["~/.store"] }
});
`, func(t *testing.T, p *project) {
		for name, content := range map[string]string{
			".rc": "amber", ".config/tool/rc": "beryl", "../outside/rc": "coral", ".config/other": "pearls",
		} {
			p.Write("../home/"+name, content+"\n")
		}
		p.sh("ln -s ../outside/rc ../home/.linked")
		const flags = " --sandbox --allow-read ~/.rc --allow-read=~/.config/tool " +
			"--allow-read ../home/.linked --allow-write ~/.store"
		for _, line := range []string{"look", "look" + flags} {
			output := p.run(0, line)
			check.Contains(t, output, "amber\nberyl\ncoral\n", "hidden", "frozen")
			check.Lacks(t, output, "pearls")
			p.holds("../home/.store/file", "new\n")
			p.holds("../home/.rc", "amber\n")
			p.lacks("../home/.config/own", "../home/.absent")
			p.sh("rm -r ../home/.store")
		}
	})
}

func TestInstallationsOnPath(t *testing.T) {
	t.Parallel()
	p := confinable(t, `sh("look", fs.readFileSync("look.sh", "utf8"));`)
	visible := []string{".nvm/versions/v1/lib/data", ".cargo/bin/tool", "bin/tool", ".local/share/tool/lib/data"}
	hidden := []string{".ssh/id", ".cargo/credentials.toml", ".local/share/keyrings/login", ".nvm/token", "notes/diary"}
	script := ""
	for _, name := range slices.Concat(visible, hidden) {
		p.Write("../home/"+name, "text")
		script += fmt.Sprintf("if cat '%s' >/dev/null 2>&1; then echo 'read %s'; fi\n", p.Path("../home/"+name), name)
	}
	p.Write("look.sh", script+"linked")
	p.Write("../home/.local/share/tool/bin/real", "#!/bin/sh\necho linked ran")
	// A link on PATH that came with the checkout leads to no installation.
	p.sh("mkdir -p ../home/.local/bin ../home/.nvm/versions/v1/bin node_modules; " +
		"ln -s ../share/tool/bin/real ../home/.local/bin/linked; ln -s ../../home/notes node_modules/.bin")
	search := p.Path("node_modules/.bin") + ":" + p.Path("../home")
	for _, folder := range []string{".nvm/versions/v1/bin", ".cargo/bin", "bin", ".local/bin"} {
		search += ":" + p.Path("../home/"+folder)
	}
	p.Setenv("PATH", search+":"+os.Getenv("PATH"))
	check.Contains(t, p.run(0, "look"), slices.Concat(visible, hidden)...)
	for _, k := range []kernel{full, weaker} {
		output := p.on(k).run(0, "look --sandbox")
		check.Contains(t, output, append(visible, "linked ran")...)
		check.Lacks(t, output, hidden...)
	}
}

func TestTheTerminalIsOutOfReach(t *testing.T) {
	t.Parallel()
	p := confinable(t, `
sh("reach", 'echo typed > "$(cat terminal)"');
fn("ask", async ({ context }) => fs.writeFileSync("answer", await context.prompt("Which port?")), {
  outputs: Outputs.files("answer")
});
`)
	screen, terminal, err := pty.Open()
	if err != nil {
		t.Skipf("there are no pseudo-terminals: %v", err)
	}
	defer screen.Close()
	defer terminal.Close()
	p.Write("terminal", terminal.Name())
	p.run(0, "reach")
	p.run(1, "reach --sandbox")

	p.Unsetenv("CI")
	command := p.command("ask --sandbox")
	command.Stdin, command.Stdout, command.Stderr, command.SysProcAttr.Setctty = terminal, terminal, terminal, true
	run := p.StartCommand(command)
	go func() {
		shown, answered := "", false
		for block := make([]byte, 4096); ; {
			n, err := screen.Read(block)
			shown += string(block[:n])
			if !answered && strings.Contains(shown, "Which port?") {
				_, _ = screen.WriteString("Lisbon\r")
				answered = true
			}
			if err != nil {
				return
			}
		}
	}()
	run.Wait().Expect(t, 0)
	p.holds("answer", "Lisbon")
	p.on(weaker).run(1, "reach --sandbox")
}

func TestBuiltinsAndPluginsObey(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "cargo") }))
	defer server.Close()
	p := confinable(t, `
const outputs = Outputs.dirs("out");
tasks.register("copy", { run: CopyTask, options: { from: "../outside/secret", into: "out" }, outputs });
fn("call", ({ context }) => CopyTask.run({ options: { from: "../outside/secret", into: "out" }, context }),
  { outputs });
tasks.register("download", { run: DownloadTask, options: { url: "`+server.URL+`/cargo", into: "out" }, outputs });
tasks.register("delete", { run: DeleteTask, options: { paths: "victim" } });
tasks.register("inside", { run: CopyTask, options: { from: "victim", into: "out" }, outputs });
const count = (name, file) => tasks.register(name, {
  run: goTask("tools", "WordCount"), options: { files: [file], report: "words" }, outputs: Outputs.files("words")
});
count("plugin", "../outside/secret");
count("honest", "victim");
-- victim --
two words
`)
	p.InstallProgram("docs/go-plugin", "tools")
	for _, task := range []string{"download", "plugin"} {
		check.Contains(t, p.run(1, task+" --sandbox"), "This ran in the sandbox, which may be why it failed.")
	}
	// To a copy, what it cannot see is missing.
	p.start("copy call --sandbox").Wait()
	check.Contains(t, p.run(1, "delete --sandbox"), "victim (deleted)")
	p.lacks("out/secret", "out/cargo", "words")
	p.run(0, "inside honest --sandbox")
	p.holds("words", "2 victim\n")
	p.has("out/victim")

	p.run(0, "copy call download plugin delete")
	p.has("out/secret", "out/cargo")
	p.holds("words", "1 ../outside/secret\n")
	p.lacks("victim")
}
