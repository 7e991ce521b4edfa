package terminal_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/test/internal/harness"
)

const (
	up   = "\x1b[A"
	down = "\x1b[B"
)

func openPicker(t *testing.T, fixture string, columns int) *console {
	t.Helper()
	p := harness.NewProject(t, harness.Fixture(t, fixture))
	c := attach(t, p, columns, p.Command())
	c.see(`^╰─+╯\z`)
	return c
}

func TestPickerRunsTasksInTheOrderOfChoice(t *testing.T) {
	t.Parallel()
	c := openPicker(t, "bakery", 80)
	c.see(`^│ Select tasks to run \(type to search\): +│\n│ > \[ \] flour Mill the wheat +│\n` +
		`(.*\n){3}│   \[ \] pretzel +│\n│ Selected`)
	c.press(up)
	c.see(`> \[ \] pretzel`)
	c.press(down + "  swfx")
	c.see(`No matched tasks`)
	c.press("\x7f :l\r" + down + down + " ")
	c.see(`(?s)> \[x\] oven.*Selected tasks: sweep-floor, oven +│`)
	c.press("\r")
	screen := c.end(0)
	check.Contains(t, screen, "sweeping\n\n✓ Task sweep-floor DONE", "2 tasks executed")
	check.Lacks(t, screen, "│", "milling")
	if strings.Index(screen, "sweeping") > strings.Index(screen, "heating") {
		t.Errorf("the tasks ran in another order:\n%s", screen)
	}
}

func TestPickerRunsTheHighlightedTaskIfNoneIsMarked(t *testing.T) {
	t.Parallel()
	c := openPicker(t, "bakery", 80)
	c.press("zzz\r\x15" + down + down + "\r")
	check.Contains(t, c.end(0), "Task oven DONE", "1 task executed")
}

func TestPickerFindsALabelWithColons(t *testing.T) {
	t.Parallel()
	c := openPicker(t, "monorepo", 80)
	c.press("clock:ver ")
	c.see(`(?s)search\): clock:ver .*Selected tasks: libs:clock:verify +│`)
	c.press("\r")
	check.Contains(t, c.end(0), "Task libs:clock:verify DONE")
}

func TestPickerLeavesTheTerminalOnEveryWayOut(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string]string{
		"quit": " :q\r", "escape": " \x1b", "end of input": " \x04",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := openPicker(t, "bakery", 130)
			c.press(keys)
			screen := c.end(0)
			check.Contains(t, screen, "No tasks were specified", "0 task executed")
			check.Lacks(t, screen, "│")
		})
	}
	t.Run("Ctrl-C", func(t *testing.T) {
		t.Parallel()
		c := openPicker(t, "bakery", 80)
		c.press("\x03")
		check.Lacks(t, c.end(130), "│")
	})
	for signal, code := range map[syscall.Signal]int{syscall.SIGTERM: 143, syscall.SIGHUP: 129, syscall.SIGQUIT: 2} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			c := openPicker(t, "bakery", 80)
			c.Signal(signal)
			check.Lacks(t, c.end(code), "│")
		})
	}
}

func TestPickerGivesTheTerminalBackWhileSuspended(t *testing.T) {
	t.Parallel()
	c := openPicker(t, "bakery", 80)
	c.press("\x1a")
	c.WaitFor("the process to stop", func() bool { return stopped(t, c.PID()) })
	c.see(`Loaded configuration from[^│]*\z`)
	c.expectRestored()
	c.Signal(syscall.SIGCONT)
	c.see(`^╰─+╯\z`)
	c.press(" \r")
	check.Contains(t, c.end(0), "Task flour DONE")
}

func TestPickerKeepsItsShape(t *testing.T) {
	t.Parallel()
	p := project(t, `tasks.register("sow", { description: "one\ntwo\r\x1b[2Jthree\t" + "long ".repeat(40) });`)
	c := attach(t, p, 60, p.Command())
	c.see(`^╭─{57}╮\n.*\n│ > \[ \] sow one two three long .*… │\n(│.{57}│\n){2}╰─{57}╯\z`)
	c.resize(24, 24)
	c.see(`^╭─{21}╮\n(│.{21}│\n){4}╰─{21}╯\z`)
	c.press("\x1b")
	c.end(0)
}
