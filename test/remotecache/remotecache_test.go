// Package remotecache_test checks the remote cache against a real server and against one with faults.
package remotecache_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
	"github.com/nadle-go/nadle/test/turbod"
)

// Each task copies its input and runs a variable of its name, which is in no key.
const checkout = `
-- nadle.config.yaml --
tasks:
  build:
    run: rm -rf out && cp -a src out && echo copied && eval "$BUILD"
    inputs: [src]
    outputs: [out]
  pack:
    run: cp out/a packed && eval "$PACK"
    dependsOn: [build]
    inputs: []
    outputs: [packed]
-- src/a --
one
-- src/.tool --
#!/bin/sh
`

const signingKey = "NADLE_REMOTE_CACHE_SIGNING_KEY"

// machine is a fresh checkout that uses the server at a URL. The team is the test's name.
func machine(t testing.TB, url string, archives ...string) *harness.Project {
	if archives == nil {
		archives = []string{checkout}
	}
	project := harness.NewProject(t, archives...)
	project.Setenv("NADLE_REMOTE_CACHE", url)
	project.Setenv("NADLE_REMOTE_CACHE_TOKEN", turbod.Token)
	project.Setenv("NADLE_REMOTE_CACHE_TEAM", team(t))
	return project
}

func team(t testing.TB) string { return filepath.Base(t.Name()) }

// expect runs nadle, and checks the outcome of build and the number of warnings about the remote cache.
func expect(t *testing.T, project *harness.Project, outcome string, warnings int, args ...string) harness.Result {
	t.Helper()
	result := project.Run(append([]string{"pack", "--reporter", "agent"}, args...)...).Expect(t, 0)
	if !strings.Contains(result.Stdout, outcome+" build") || strings.Count(result.Stderr, "remote cache") != warnings ||
		project.Read("packed") != project.Read("src/a") {
		t.Fatalf("want %s and %d warnings, got %s", outcome, warnings, result)
	}
	if strings.Contains(result.String(), turbod.Token) {
		t.Fatalf("the token is shown: %s", result)
	}
	if left, _ := filepath.Glob(project.Path(".nadle/nadle-state/transit/*")); left != nil {
		t.Fatalf("%s is left", left)
	}
	return result
}

func TestRealServer(t *testing.T) {
	t.Parallel()
	server := turbod.Start(t)
	for name, test := range map[string]func(*testing.T, *turbod.Server){
		"sharing": sharing, "settings": settings, "signing": signing, "damage": damage, "secrets": secrets,
		"sandbox": sandbox, "wrong-token": wrongToken, "large": large, "force": force,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, server)
		})
	}
}

func force(t *testing.T, server *turbod.Server) {
	for word, args := range [][]string{nil, {"--force"}} {
		builder, reader := machine(t, server.URL), machine(t, server.URL)
		builder.Setenv("BUILD", fmt.Sprint("echo ", word, " > out/word"))
		expect(t, builder, "DONE", 0, args...)
		expect(t, reader, "FROM-CACHE", 0)
		if got := reader.Read("out/word"); got != fmt.Sprintln(word) {
			t.Errorf("after a run with %v, another machine got %q", args, got)
		}
	}
}

func sharing(t *testing.T, server *turbod.Server) {
	first, second := machine(t, server.URL), machine(t, server.URL)
	for _, project := range []*harness.Project{first, second} {
		project.Setenv("BUILD", "mkdir out/empty; ln -s a out/link")
	}
	expect(t, first, "DONE", 0)
	if stored := server.Artifacts(team(t)); len(stored) != 2 {
		t.Fatalf("when the run ended, the server had %q", stored)
	}
	result := expect(t, second, "FROM-CACHE", 0, "--why", "--events", "events")
	if !strings.Contains(result.Stdout, "remote cache") || strings.Count(second.Read("events"), `"source":"remote"`) != 2 {
		t.Errorf("the source is not named in %s\nor in %s", result, second.Read("events"))
	}
	second.Shell("test -x out/.tool && test -d out/empty && test -L out/link && "+
		"nadle --logs build | grep -x copied").Expect(t, 0)
	expect(t, second, "UP-TO-DATE", 0)

	second.Write("src/a", "two")
	second.Setenv("BUILD", "false")
	second.Run("build").Expect(t, 1)
	if len(server.Artifacts(team(t))) != 2 {
		t.Error("a failed task was uploaded")
	}
	second.Unsetenv("BUILD")
	expect(t, second, "DONE", 0)
	first.Write("src/a", "two")
	expect(t, first, "FROM-CACHE", 0)
	if first.Exists("out/link") {
		t.Error("an output of the earlier build is left")
	}
}

func settings(t *testing.T, server *turbod.Server) {
	project := machine(t, server.URL)
	expect(t, project, "DONE", 0, "--no-cache")
	expect(t, project, "DONE", 0, "--remote-cache-read-only")
	if server.Artifacts(team(t)) != nil {
		t.Fatal("a read-only run uploaded, or one without the cache")
	}
	project = machine(t, server.URL)
	project.Unsetenv("NADLE_REMOTE_CACHE")
	expect(t, project, "DONE", 0, "--remote-cache", server.URL+"/", "--remote-cache-team", "team_7")
	expect(t, machine(t, server.URL), "FROM-CACHE", 0, "--remote-cache-team", "team_7", "--remote-cache-read-only")

	// The URL and the token are enough.
	project = machine(t, server.URL)
	project.Unsetenv("NADLE_REMOTE_CACHE_TEAM")
	expect(t, project, "DONE", 0)
	if len(server.Artifacts("nadle")) != 2 {
		t.Error("the default team has no artifacts")
	}
}

func signing(t *testing.T, server *turbod.Server) {
	signer := func(key string) *harness.Project {
		project := machine(t, server.URL)
		project.Setenv(signingKey, key)
		return project
	}
	expect(t, machine(t, server.URL), "DONE", 0)
	expect(t, signer("ours"), "DONE", 1)
	expect(t, signer("ours"), "FROM-CACHE", 0)
	expect(t, machine(t, server.URL), "FROM-CACHE", 0)
	expect(t, signer("theirs"), "DONE", 1, "--remote-cache-read-only")
	swap(t, server)
	expect(t, signer("ours"), "DONE", 1)
	rewrite(t, server, func(data []byte) []byte { data[20]++; return data })
	expect(t, signer("ours"), "DONE", 1)
}

func rewrite(t *testing.T, server *turbod.Server, change func([]byte) []byte) {
	for _, path := range server.Artifacts(team(t)) {
		data, err := os.ReadFile(path)
		check.NoError(t, err)
		check.NoError(t, os.WriteFile(path, change(data), 0o644))
	}
}

// swap puts each of two artifacts under the other's key.
func swap(t *testing.T, server *turbod.Server) {
	paths := server.Artifacts(team(t))
	check.NoError(t, os.Rename(paths[0], paths[0]+".away"))
	check.NoError(t, os.Rename(paths[1], paths[0]))
	check.NoError(t, os.Rename(paths[0]+".away", paths[1]))
}

// damage also shows that the run which refuses an artifact replaces it.
func damage(t *testing.T, server *turbod.Server) {
	expect(t, machine(t, server.URL), "DONE", 0)
	for _, c := range []struct {
		change func([]byte) []byte
		// A damaged artifact gets a warning of its own, which names the task.
		warnings int
	}{
		{func(data []byte) []byte { return data[:len(data)-1] }, 2},
		{func(data []byte) []byte { data[len(data)/2]++; return data }, 2},
		{func([]byte) []byte { return []byte("not an artifact") }, 1},
		{func([]byte) []byte { return nil }, 1},
	} {
		rewrite(t, server, c.change)
		expect(t, machine(t, server.URL), "DONE", c.warnings)
		expect(t, machine(t, server.URL), "FROM-CACHE", 0)
	}
	swap(t, server)
	expect(t, machine(t, server.URL), "DONE", 2)
}

const scripted = `
-- package.json --
{ "name": "scripted", "type": "module" }
-- nadle.config.mjs --
import fs from "node:fs";
import { configure, tasks, ExecTask, Inputs, Outputs } from "nadle";
configure({ remoteCache: "URL", remoteCacheTeam: "chosen" });
const show = () => console.log(JSON.stringify(process.env));
show();
tasks.register("build", { run: show, inputs: [Inputs.dirs("src"), Inputs.env("NADLE_REMOTE_CACHE_T*")], outputs: [] });
tasks.register("pack", {
  run: ExecTask,
  options: { command: "sh", args: ["-c", 'env; eval "$PACK"; cp src/a packed'] },
  dependsOn: "build", inputs: [], outputs: Outputs.files("packed")
});
-- src/a --
one
`

func secrets(t *testing.T, server *turbod.Server) {
	project := machine(t, "", strings.NewReplacer("URL", server.URL, "chosen", team(t)).Replace(scripted))
	project.Unsetenv("NADLE_REMOTE_CACHE")
	project.Unsetenv("NADLE_REMOTE_CACHE_TEAM")
	project.Setenv(signingKey, turbod.Token+"-too")
	if runtime.GOOS == "linux" {
		// The task's parent is a worker, whose parent is the run that this test started.
		project.Setenv("PACK", `cat /proc/$PPID/environ /proc/$(sed -n 's/^PPid:\s*//p' /proc/$PPID/status)/environ > seen`)
	}
	expect(t, project, "DONE", 0, "--events", "events", "--trace", "trace", "--log-level", "debug")
	if len(server.Artifacts(team(t))) != 2 ||
		runtime.GOOS == "linux" && strings.Count(project.Read("seen"), "\x00CI=1") < 1 {
		t.Error("configure() did not choose the server, or the task saw no environment")
	}
	found := project.Shell("nadle --show-config > config && nadle --doctor > doctor; grep -rl " + turbod.Token + " .")
	if found.Stdout != "" || !project.Exists("doctor") {
		t.Errorf("a secret is in %s", found)
	}
}

func sandbox(t *testing.T, server *turbod.Server) {
	harness.NewProject(t, checkout).Run("build", "--sandbox").SkipWithoutSandbox(t)
	expect(t, machine(t, server.URL), "DONE", 0, "--sandbox")
	if server.Artifacts(team(t)) != nil {
		t.Fatal("a run under --sandbox uploaded")
	}
	expect(t, machine(t, server.URL), "DONE", 0, "--sandbox", "--remote-cache-upload-sandboxed")
	expect(t, machine(t, server.URL), "FROM-CACHE", 0, "--sandbox")
	expect(t, machine(t, server.URL), "DONE", 0)

	chosen := newMock(t, nil)
	project := machine(t, "", strings.Replace(scripted, "URL", chosen.URL, 1))
	project.Unsetenv("NADLE_REMOTE_CACHE")
	project.Run("pack", "--sandbox").Expect(t, 0)
	if chosen.requests.Load() != 0 {
		t.Error("the repository chose the URL under --sandbox")
	}
	project.Run("pack").Expect(t, 0)
	if chosen.requests.Load() == 0 {
		t.Error("the repository cannot choose the URL without --sandbox either")
	}
}

func wrongToken(t *testing.T, server *turbod.Server) {
	for _, token := range []string{"wrong", ""} {
		project := machine(t, server.URL)
		project.Setenv("NADLE_REMOTE_CACHE_TOKEN", token)
		if result := expect(t, project, "DONE", 1); !strings.Contains(result.Stderr, "NADLE_REMOTE_CACHE_TOKEN") {
			t.Errorf("the warning does not name the variable: %s", result)
		}
	}
}

// large moves 256 MiB, a quarter of which does not compress, and then more than the server takes.
func large(t *testing.T, server *turbod.Server) {
	noise := filepath.Join(t.TempDir(), "noise")
	file, err := os.Create(noise)
	check.NoError(t, err)
	defer file.Close()
	grow := func(size int64) {
		_, err := io.CopyN(file, rand.NewChaCha8([32]byte{byte(size >> 20)}), size)
		check.NoError(t, err)
	}
	run := func(outcome string, args ...string) (harness.Result, *harness.Project) {
		project := machine(t, server.URL)
		project.Use(harness.PlainBinary(t))
		project.Setenv("BUILD", fmt.Sprintf("cp '%s' out/large && "+
			"dd of=out/large if=/dev/null bs=1048576 seek=256 2>/dev/null", noise))
		command := project.Command(append([]string{"pack", "--reporter", "agent"}, args...)...)
		result := project.StartCommand(command).Wait().Expect(t, 0)
		// This is the most that the run or any one of its workers had.
		peak := command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss
		// A child's count starts at this process's own, which the race detector can make the larger.
		var own syscall.Rusage
		check.NoError(t, syscall.Getrusage(syscall.RUSAGE_SELF, &own))
		if runtime.GOOS == "darwin" {
			peak, own.Maxrss = peak>>10, own.Maxrss>>10
		}
		t.Log(outcome, peak, "KiB")
		if !strings.Contains(result.Stdout, outcome+" build") || peak > max(64<<10, own.Maxrss) {
			t.Errorf("want %s in 64 MiB, got %d KiB and %s", outcome, peak, result)
		}
		return result, project
	}
	grow(64 << 20)
	_, first := run("DONE")
	_, second := run("FROM-CACHE")
	second.Shell("cmp out/large '"+first.Path("out/large")+"'").Expect(t, 0)

	grow(37 << 20)
	result, _ := run("DONE", "--remote-cache-team", "larger")
	if strings.Count(result.Stderr, "remote cache") != 1 || !strings.Contains(result.Stderr, "413") ||
		len(server.Artifacts("larger")) != 1 {
		t.Errorf("want one warning and the other task's artifact, got %s", result)
	}
	check.Contains(t, result.Stderr, "the artifact has ", " bytes (101.")
}
