// Package mcp_test drives nadle --mcp through npm's @modelcontextprotocol/sdk.
package mcp_test

import (
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

// client is testdata/client.mjs with its server.
type client struct {
	t       *testing.T
	process *harness.Process
	stdin   io.WriteCloser
	lastID  int
	// hello has the server's process id and its tools.
	hello answer
}

type answer struct {
	ID    int
	PID   int
	Tools json.RawMessage

	Error             string
	IsError           bool
	Content           []struct{ Text string }
	StructuredContent struct {
		Counts   map[string]int
		Failures []struct {
			Task        string
			ExitCode    int
			Diagnostics []struct {
				File string
				Line int
			}
		}
		Services []struct {
			Ports []struct{ Number int }
		}
	}
	Progress []struct {
		Progress, Total float64
		Message         string
	}
}

func (a answer) text() string { return a.Content[0].Text }

func connect(t *testing.T, project *harness.Project, flags ...string) *client {
	t.Helper()
	script := filepath.Join(harness.Root(t), "test/mcp/testdata/client.mjs")
	command := exec.Command("node", append([]string{script, harness.NodeModules(t, "mcp-sdk")}, flags...)...)
	command.Dir, command.Env = project.Dir, project.Env
	stdin, err := command.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	c := &client{t: t, process: project.StartCommand(command), stdin: stdin}
	c.hello = c.await(0)
	return c
}

// send starts a call, whose arguments are JSON.
func (c *client) send(tool, arguments string) (id int) {
	c.lastID++
	fmt.Fprintf(c.stdin, `{"id":%d,"name":%q,"arguments":%s}`+"\n", c.lastID, tool, arguments)
	return c.lastID
}

func (c *client) cancel(id int) { fmt.Fprintf(c.stdin, `{"id":%d,"cancel":true}`+"\n", id) }

func (c *client) await(id int) (found answer) {
	c.t.Helper()
	c.process.WaitFor("answer "+strconv.Itoa(id), func() bool {
		for line := range strings.Lines(c.process.Stdout()) {
			if strings.HasPrefix(line, fmt.Sprintf(`{"id":%d,`, id)) && json.Unmarshal([]byte(line), &found) == nil {
				return true
			}
		}
		return false
	})
	return found
}

// expect calls a tool, and checks whether it failed, that its text is within 8 KB, and that this holds some parts.
func (c *client) expect(isError bool, tool, arguments string, parts ...string) answer {
	c.t.Helper()
	got := c.await(c.send(tool, arguments))
	if got.Error != "" || got.IsError != isError || len(got.text()) > 8192 {
		c.t.Fatalf("%s %s: want isError %v within 8 KB, got %+v", tool, arguments, isError, got)
	}
	for _, part := range parts {
		if !strings.Contains(got.text(), part) {
			c.t.Errorf("%s %s: want %q in %s", tool, arguments, part, got.text())
		}
	}
	return got
}

func (c *client) passes(tool, arguments string, parts ...string) answer {
	c.t.Helper()
	return c.expect(false, tool, arguments, parts...)
}

func (c *client) fails(tool, arguments string, parts ...string) answer {
	c.t.Helper()
	return c.expect(true, tool, arguments, parts...)
}

// pidIn waits until a task has written a process id to a file.
func pidIn(t *testing.T, project *harness.Project, name string) (pid int) {
	t.Helper()
	harness.Eventually(t, name+" is written", func() bool {
		if project.Exists(name) {
			pid, _ = strconv.Atoi(strings.TrimSpace(project.Read(name)))
		}
		return pid > 0
	})
	return pid
}

func waitUntilGone(t *testing.T, what string, pid int) {
	t.Helper()
	harness.Eventually(t, what+" is gone", func() bool {
		// The machine's first process may be slow to reap an orphan.
		state, _ := exec.Command("ps", "-o", "stat=", "-p", strconv.Itoa(pid)).Output()
		return syscall.Kill(pid, 0) != nil || strings.HasPrefix(strings.TrimSpace(string(state)), "Z")
	})
}
