// Package terminal_test drives the command line, the reporters and the terminal
// of the built binary, through pipes and a real pseudo-terminal.
package terminal_test

import (
	"bytes"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/term"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

func TestTranscripts(t *testing.T) { harness.Replay(t, "testdata") }

// project returns a single package with this config, outside CI. In the config,
// `await gate(name)` waits until the test writes a file of that name.
func project(t *testing.T, config string) *harness.Project {
	t.Helper()
	p := harness.NewProject(t, harness.Fixture(t, "single"))
	p.Write("nadle.config.mjs", `import fs from "node:fs";
import { tasks, configure, ExecTask, Inputs, Outputs } from "nadle";
const gate = async (name) => { while (!fs.existsSync(name)) await new Promise((r) => setTimeout(r, 10)); };
`+config)
	p.Unsetenv("CI")
	p.Setenv("TERM", "xterm")
	return p
}

// console is a process at a pseudo-terminal.
type console struct {
	*harness.Process
	t           *testing.T
	master, tty *os.File
	found       *term.State

	mu      sync.Mutex
	raw     []byte
	columns int
}

// attach starts a command with the terminal as each stream that it has not set.
func attach(t *testing.T, p *harness.Project, columns int, command *exec.Cmd) *console {
	t.Helper()
	master, tty, err := pty.Open()
	check.NoError(t, err)
	t.Cleanup(func() { _, _ = master.Close(), tty.Close() })
	c := &console{t: t, master: master, tty: tty}
	c.resize(columns, 24)
	c.found = c.modes()
	go func() {
		for buffer := make([]byte, 4096); ; {
			n, err := master.Read(buffer)
			if err != nil {
				return
			}
			c.mu.Lock()
			c.raw = append(c.raw, buffer[:n]...)
			c.mu.Unlock()
		}
	}()
	command.Stdin, command.Stderr = tty, tty
	if command.Stdout == nil {
		command.Stdout = tty
	}
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
	c.Process = p.StartCommand(command)
	return c
}

// shell starts an interactive shell in the project.
func shell(t *testing.T, p *harness.Project, name string, args ...string) *console {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		t.Skipf("%s is not installed", name)
	}
	command := exec.Command(name, args...)
	command.Dir, command.Env = p.Dir, p.Env
	return attach(t, p, 120, command)
}

func (c *console) resize(columns, rows int) {
	c.t.Helper()
	c.columns = columns
	check.NoError(c.t, pty.Setsize(c.tty, &pty.Winsize{Cols: uint16(columns), Rows: uint16(rows)}))
}

func (c *console) modes() *term.State {
	c.t.Helper()
	state, err := term.GetState(int(c.tty.Fd()))
	check.NoError(c.t, err)
	return state
}

func (c *console) press(keys string) {
	c.t.Helper()
	if _, err := c.master.WriteString(keys); err != nil {
		c.t.Fatal(err)
	}
}

func (c *console) output() []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	return bytes.Clone(c.raw)
}

func (c *console) screen() string { return render(c.output(), c.columns) }

// see waits until the screen matches a pattern, in which ^ and $ bound lines.
func (c *console) see(pattern string) string {
	c.t.Helper()
	re, screen, seen := regexp.MustCompile("(?m)"+pattern), "", false
	defer func() {
		if !seen {
			c.t.Logf("the screen:\n%s", screen)
		}
	}()
	harness.Eventually(c.t, "the screen to match "+pattern, func() bool {
		screen = c.screen()
		return re.MatchString(screen)
	})
	seen = true
	return screen
}

// end waits for the exit, checks that the terminal is as it was found, and returns the screen.
func (c *console) end(code int) string {
	c.t.Helper()
	got := c.Wait().Code
	// Once this has come through, so has all that the process wrote.
	if _, err := c.tty.WriteString("<end>"); err != nil {
		c.t.Fatal(err)
	}
	screen := c.see("<end>")
	if got != code {
		c.t.Fatalf("exit %d, want %d:\n%s", got, code, screen)
	}
	if !strings.HasSuffix("\n"+screen, "\n<end>") {
		c.t.Errorf("the cursor was not left at the start of a clean last line:\n%s", screen)
	}
	c.expectRestored()
	return strings.TrimSuffix(screen, "<end>")
}

func (c *console) expectRestored() {
	c.t.Helper()
	if !reflect.DeepEqual(c.modes(), c.found) {
		c.t.Error("the terminal's modes were not restored")
	}
	raw := string(c.output())
	for _, mode := range []string{"\x1b[?25", "\x1b[?7"} {
		if strings.LastIndex(raw, mode+"l") > strings.LastIndex(raw, mode+"h") {
			c.t.Errorf("the mode %q was left off", mode)
		}
	}
	if query := regexp.MustCompile(`\x1b\]|\x1b\[[0-9>]*[nc]`).FindString(raw); query != "" {
		c.t.Errorf("the terminal was queried with %q", query)
	}
}

var token = regexp.MustCompile(`(?s)\x1b\[([0-?]*)[ -/]*([@-~])|\x1b\][^\a\x1b]*(?:\a|\x1b\\)|\x1b\(?.|.`)

// render plays output on a terminal of this width and endless height. Every character takes one cell.
func render(raw []byte, columns int) string {
	lines, row, column, wraps := [][]rune{nil}, 0, 0, true
	down := func() {
		row++
		if row == len(lines) {
			lines = append(lines, nil)
		}
	}
	for _, match := range token.FindAllStringSubmatch(string(raw), -1) {
		n, _ := strconv.Atoi(match[1])
		switch char := []rune(match[0])[0]; {
		case match[1] == "?7":
			wraps = match[2] == "h"
		case match[2] == "A":
			row = max(row-max(n, 1), 0)
		case match[2] == "C":
			column += max(n, 1)
		case match[2] == "D" || char == '\b':
			column = max(column-max(n, 1), 0)
		case match[2] == "K" || match[2] == "J":
			lines[row] = lines[row][:min(column, len(lines[row]))]
			if match[2] == "J" {
				lines = lines[:row+1]
			}
		case char == '\r':
			column = 0
		case char == '\n':
			down()
		case char >= ' ':
			if column >= columns {
				column = columns - 1
				if wraps {
					column = 0
					down()
				}
			}
			for len(lines[row]) <= column {
				lines[row] = append(lines[row], ' ')
			}
			lines[row][column] = char
			column++
		}
	}
	text := make([]string, len(lines))
	for i, line := range lines {
		text[i] = strings.TrimRight(string(line), " ")
	}
	return strings.TrimRight(strings.Join(text, "\n"), "\n")
}
