package reporters

import (
	"bytes"
	"math"
	"regexp"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/pane"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// keyLeave ends the typing into a task. It is Ctrl-Z, as in Turborepo.
const keyLeave = 0x1a

func (u *ui) mode() terminal.Mode {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.typing {
		return terminal.ModeAll
	}
	return terminal.ModeCommands
}

// press takes what was typed.
func (u *ui) press(keys []byte) {
	if len(keys) == 0 {
		return
	}
	defer u.terminal.Redraw()
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(keys) > 0 {
		if u.typing {
			typed, rest, left := bytes.Cut(keys, []byte{keyLeave})
			u.chosen.send(protocol.TerminalInput{Keys: u.chosen.pane.Keys(bytes.Clone(typed))})
			u.chosen.ctrlC.note(keys[:len(keys)-len(rest)])
			keys, u.typing = rest, !left
			continue
		}
		var key terminal.Key
		key, keys = terminal.CutKey(keys)
		if u.searching {
			u.pressInSearch(key)
		} else {
			u.pressInList(key)
		}
	}
}

func (u *ui) pressInList(key terminal.Key) {
	e, page := u.chosen, max(u.room.Height-1, 1)
	u.notice = ""
	switch key {
	case terminal.KeyUp, 'k':
		u.move(-1)
	case terminal.KeyDown, 'j':
		u.move(1)
	case terminal.KeyPageUp, 'u':
		e.position = e.pane.Scroll(e.position, -page)
	case terminal.KeyPageDown, 'd':
		e.position = e.pane.Scroll(e.position, page)
	case terminal.KeyFirst, 'g':
		e.position = e.pane.Scroll(0, 0)
	case terminal.KeyLast, 'G':
		e.position = pane.Latest
	case terminal.KeyEscape:
		e.position, u.pattern = pane.Latest, nil
	case '/':
		u.searching, u.query, u.pattern = true, nil, nil
	case 'n':
		u.find(e.found-1, -1)
	case 'N':
		u.find(e.found+1, 1)
	case terminal.KeyEnter, 'i':
		u.startTyping()
	case 'r':
		u.control(u.settings.RestartTask, "Restarting ", "Only a running task or a service can be restarted.")
	case 's':
		u.control(u.settings.StopTask, "Stopping ", "It is not running.")
	case 'q', keyInterrupt:
		interruptRun()
	default:
		return
	}
	u.steered = true
}

func (u *ui) move(step int) {
	n := len(u.entries)
	u.choose(u.entries[(slices.Index(u.entries, u.chosen)+step+n)%n])
	u.chosen.found = -1
}

func (u *ui) startTyping() {
	switch e := u.chosen; {
	case e.input != nil:
		u.typing, u.pattern, e.position = true, nil, pane.Latest
	case e.running():
		u.notify("Only a service, or a task with interactive: true, takes keys.")
	default:
		u.notify("It is not running.")
	}
}

// control restarts or stops the chosen task. The run may be waiting for the lock, so that is not held meanwhile.
func (u *ui) control(act func(id string) bool, doing, refusal string) {
	task := u.chosen.task
	u.mu.Unlock()
	done := task != nil && act(task.ID)
	u.mu.Lock()
	if done {
		u.notify(doing + task.Label + ".")
	} else {
		u.notify(refusal)
	}
}

// pressInSearch edits the query, and shows its latest match.
func (u *ui) pressInSearch(key terminal.Key) {
	switch key {
	case terminal.KeyEnter:
		u.searching = false
	case terminal.KeyEscape:
		u.searching, u.pattern, u.chosen.position = false, nil, pane.Latest
	default:
		u.query.edit(key)
		u.pattern, u.chosen.found, u.notice = nil, -1, ""
		if len(u.query) > 0 {
			u.pattern = regexp.MustCompile("(?i)" + regexp.QuoteMeta(string(u.query)))
			u.find(math.MaxInt, -1)
		}
	}
}

// find scrolls to the next match in a direction. Past the last one it starts again from the other end.
func (u *ui) find(from, step int) {
	if u.pattern == nil {
		return
	}
	e := u.chosen
	first, end := e.pane.Bounds()
	number, found := e.pane.Find(u.pattern, from, step)
	if !found && step < 0 {
		number, found = e.pane.Find(u.pattern, end-1, step)
	} else if !found {
		number, found = e.pane.Find(u.pattern, first, step)
	}
	if !found {
		u.notify("No match for " + string(u.query) + ".")
		return
	}
	e.found, e.position = number, e.pane.Scroll(number, u.room.Height/3)
}
