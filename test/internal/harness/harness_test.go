package harness

import (
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
)

func TestNormalize(t *testing.T) {
	project := &Project{Dir: "/some/where"}
	for _, c := range []struct{ output, want string }{
		{"\x1b[1mbold\x1b[22m  \r\n\n    at stack (x.js:1)\n/some/where/a", "bold\n<project>/a"},
		{"v1.2.3-beta+x, 10.0.0.1, .1.2.3, 127.0.0.1:8080", "v<version>, 10.0.0.1, .1.2.3, <server>"},
		{"12ms 2m5s 3m x5s timed out after 50ms", "<time> <time> 3m x5s timed out after 50ms"},
		{strings.Repeat("a", 64) + " 2026-01-02T03:04:05.678Z", "<hash> <timestamp>"},
		{"│ a │   12ms │   5.1% │", "│ a │ <time> │ <percent> │"},
		{`{"b":[1,2.50,1e2,null],"a":"<\u00e9\n\u0001"}`, `{"a": "<é\n\u0001", "b": [1, 2.5, 100.0, null]}`},
		{"{\"b\":{},\n\"a\":[true]}", "{\n  \"a\": [\n    true\n  ],\n  \"b\": {}\n}"},
		{"[not json]\n\xff", "[not json]\n\ufffd"},
	} {
		if got := strings.Join(project.Normalize(c.output), "\n"); got != c.want {
			t.Errorf("Normalize(%q) = %q, want %q", c.output, got, c.want)
		}
	}
}

func TestReplayWritesWhatHappened(t *testing.T) {
	script := "# purpose\nuse: single\n$ ls; ./tool\nstale\n$ true\n"
	tool := "-- tool --\n#!/bin/sh\necho '$ x'; echo no >&2; echo no >&2; exit 3\n"
	want := "# purpose\nuse: single\n$ ls; ./tool\npackage.json\ntool\n\\$ x\n! no\n[exit 3]\n$ true\n"
	if got := replay(t, ".", script, script+tool); got != want {
		t.Error(check.Diff(want, got))
	}
}

func TestACommandInheritsNoIgnoredSignal(t *testing.T) {
	for _, ignored := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT} {
		signal.Ignore(ignored)
		NewProject(t).Shell(fmt.Sprintf("kill -%d $$", ignored)).Expect(t, -int(ignored))
	}
}

func TestAToolIsMadeOnceAndKeptWhileInUse(t *testing.T) {
	parent := filepath.Join(t.TempDir(), "tool")
	var fills atomic.Int32
	get := func(version string) string {
		return check.Must(provide(parent, version, func(string) error { fills.Add(1); return nil }))
	}
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() { get("used") })
	}
	callers.Wait()
	if fills.Load() != 1 {
		t.Errorf("it was made %d times", fills.Load())
	}
	for _, dir := range []string{get("used"), get("unused")} {
		check.NoError(t, os.Chtimes(dir, time.Time{}, time.Now().Add(-2*keepUnused)))
	}
	get("used")
	get("new")
	kept := check.Must(filepath.Glob(filepath.Join(parent, "*")))
	check.Lines(t, kept, filepath.Join(parent, "new"), filepath.Join(parent, "used"))
}

func TestAProcessEndsWithItsTest(t *testing.T) {
	var process *Process
	t.Run("leaves it running", func(t *testing.T) {
		project := NewProject(t)
		process = project.StartCommand(project.command("sh", "-c", "echo ready; sleep 600"))
		process.WaitForOutput("ready")
	})
	if !process.Ended() || process.result().Code != -int(syscall.SIGKILL) {
		t.Error("the process was not killed")
	}
}
