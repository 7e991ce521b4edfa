package cluster

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

// heavy sends more than a message holds in each direction, as files and as output.
const heavy = `
sh("generate", "mkdir -p out; head -c 5000000 /dev/urandom > out/generate", { outputs: Outputs.files("out/generate") });
sh("hold-later", "await free", { dependsOn: "generate" });
job("copy", "cp out/generate out/copy/; seq 300000; : > $BOARD/free", { dependsOn: "generate" });
`

func fleetOn(t *testing.T, serverConfig, config string) *fleet {
	server := startServer(t, serverConfig)
	address := strings.Replace(server.URL(), "//", "//ada:secret@", 1)
	return &fleet{t: t, server: server, config: config, board: harness.NewProject(t), flags: []string{address}}
}

// documentedUser returns a user with the permissions that the manual lists, and more.
func documentedUser(t *testing.T, change ...string) string {
	manual := check.Must(os.ReadFile(harness.Root(t) + "/docs/reference/cluster.md"))
	lines := regexp.MustCompile(`(?m)^    publish: .*\n    subscribe: .*\n`).Find(manual)
	if lines == nil {
		t.Fatal("the manual lists no subjects")
	}
	permissions := strings.NewReplacer(change...).Replace(string(lines))
	return "users: [{ user: ada, password: secret, permissions: {\n" + permissions + "} }]"
}

func TestServersWithLimits(t *testing.T) {
	t.Parallel()
	account := func(limits string) string {
		return "accounts { team { jetstream { max_bytes_required: true" + limits + " }, " + documentedUser(t) + " } }\n"
	}
	for name, config := range map[string]string{
		"account storage": "max_payload: 256KB\n" + account(", max_file: 100MB, disk_max_stream_bytes: 40MB"),
		"server storage":  "max_payload: 64KB\njetstream { max_file_store: 100MB }\n" + account(""),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := fleetOn(t, config, heavy)
			machine, coordinator := f.join(f.checkout("away")), f.checkout("coordinator")
			result := f.start(coordinator, "hold-later copy").Wait().Expect(t, 0)
			f.ran("copy", "away")
			check.Contains(t, result.Stdout, "\n300000\n")
			check.Lacks(t, result.Stderr+machine.Stderr(), "permission")
			coordinator.Shell("cmp out/generate out/copy/generate").Expect(t, 0)
			// Another project finds room too.
			f.start(coordinator, "generate --cluster-name=other").Wait().Expect(t, 0)
		})
	}
}

func TestADeniedSubjectIsNamed(t *testing.T) {
	t.Parallel()
	without := func(old, replacement string) *fleet {
		return fleetOn(t, "authorization { "+documentedUser(t, old, replacement)+" }", `job("a", "");`)
	}
	f := without(`"$JS.API.>", `, "")
	stderr := f.start(f.checkout("coordinator"), "a").Wait().Expect(t, 2).Stderr
	check.Contains(t, stderr, "lacks a permission", `Publish to "$JS.API.STREAM.INFO.`)
	check.Lacks(t, stderr, "needs JetStream")

	f = without(`"$JS.API.>"`, `"$JS.API.STREAM.>"`)
	check.Contains(t, f.checkout("away").Run("--join", f.flags[0]).Expect(t, 2).Stderr, `Publish to "$JS.API.CONSUMER.`)

	f = without(`publish: ["nadle.1.>", `, "publish: [")
	run := f.start(f.checkout("coordinator"), "hold a")
	run.WaitFor("a warning", func() bool { return strings.Contains(run.Stderr(), `Publish to "nadle.1.`) })
	f.board.Write("free", "")
	if stderr := run.Wait().Expect(t, 0).Stderr; strings.Count(stderr, "lacks a permission") != 1 {
		t.Errorf("want one warning, got %s", stderr)
	}
}
