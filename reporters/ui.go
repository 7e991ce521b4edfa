package reporters

import (
	"bytes"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/pane"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

const (
	// failureLines is how much of a failed task's output stays on the screen after the view.
	failureLines = 200
	// maxWarnings bounds the runner's warnings and errors that are printed again after the view.
	maxWarnings = 16 << 10
)

// ui is the full-screen view. The listener, the keyboard, the tasks' terminals and the drawing all take its lock.
type ui struct {
	*palette
	terminal *terminal.Terminal
	settings Settings
	// stopKeys ends the reading of the keyboard.
	stopKeys func()
	// transient is true if the view was not asked for and the run ends by itself, as that of an integration test does.
	// The user then gets no time to read the panes.
	transient bool

	mu sync.Mutex
	// entries holds the tasks, and last the runner's own messages.
	entries []*entry
	byID    map[string]*entry
	chosen  *entry
	// steered is true once the user has chosen a task. Until then the view follows what runs or fails.
	steered bool
	// room is the size of each pane.
	room terminal.Size
	// typing sends the keys to the chosen task, and searching to the query.
	typing, searching bool
	query             field
	pattern           *regexp.Regexp
	// notice is the latest message, which is shown for a while.
	notice   string
	noticed  time.Time
	warnings []byte
}

// entry is one line of the list, and its pane.
type entry struct {
	// task is nil for the runner's own messages.
	task *protocol.Task
	pane *pane.Pane
	// position is where the pane is scrolled to, and found the line of the current match, or -1.
	position, found int

	// state is the last event that changed it, or empty while the task waits.
	state   protocol.EventType
	started time.Time
	memory  int64
	ports   []protocol.Port
	// outcome is nil until the task has ended.
	outcome *protocol.Event
	// input is nil unless an attempt runs at a terminal.
	input chan protocol.TerminalInput
	ctrlC interruptKeys
}

func (e *entry) failed() bool { return e.state == protocol.EventTaskFailed }

func (e *entry) running() bool {
	return e.state == protocol.EventTaskStart || e.state == protocol.EventTaskReady
}

// send passes input to the task. It is dropped if the task's worker has stopped reading.
func (e *entry) send(input protocol.TerminalInput) {
	select {
	case e.input <- input:
	default:
	}
}

// arrange decides how a round's tasks share the screen.
func (r *Reporter) arrange(scheduled []protocol.ScheduledTask) {
	services := 0
	for _, one := range scheduled {
		if one.Task != nil && one.Task.Service != nil && one.Task.Body != protocol.BodyNone {
			services++
		}
	}
	_, forPeople := r.format.(human)
	crowded := services > 1 && r.style == styleStream
	// A background job, which includes one under the timeout command, cannot draw the view and would show nothing.
	wanted := crowded && !r.settings.CI && !r.terminal.InBackground()
	if r.wantsUI != nil {
		wanted = *r.wantsUI
	}
	possible := forPeople && r.hasTerminal() && !r.settings.JSON && os.Getenv("TERM") != "dumb"
	switch {
	case r.ui.Load() != nil:
	case wanted && possible:
		r.openUI(r.wantsUI == nil && !r.settings.Watch && len(keptServices(scheduled)) == 0)
	case r.wantsUI != nil && wanted && forPeople && !r.settings.CI:
		r.Logf(protocol.ChannelWarn, "The full-screen view needs a terminal as standard input and output.")
		r.wantsUI = nil
	}
	r.labeled = crowded
	if u := r.ui.Load(); u != nil {
		u.schedule(scheduled)
	}
}

func (r *Reporter) openUI(transient bool) {
	u := &ui{palette: r.palette, terminal: r.terminal, settings: r.settings, transient: transient}
	u.room = layoutOf(r.terminal.Size()).pane
	u.chosen = u.newEntry(nil)
	u.entries = []*entry{u.chosen}
	u.stopKeys = r.terminal.Listen(u.mode, u.press)
	r.terminal.SetFullScreen(&terminal.FullScreen{View: u.view, Divert: u.message})
	r.ui.Store(u)
}

// closeUI leaves the view, and prints what must not vanish with it: warnings, and each failed task's last output.
// After a transient view it prints the output of all tasks but the services.
func (r *Reporter) closeUI() {
	u := r.ui.Swap(nil)
	if u == nil {
		return
	}
	u.stopKeys()
	r.terminal.SetFullScreen(nil)
	var others, failures strings.Builder
	u.mu.Lock()
	for _, e := range u.entries {
		e.pane.End()
		switch {
		case e.failed():
			failures.WriteString(u.lastOutput(e) + r.format.status(e.outcome))
		case !u.transient || e.outcome == nil:
		case e.task.Service != nil:
			others.WriteString(r.format.status(e.outcome))
		default:
			others.WriteString(u.lastOutput(e) + r.format.status(e.outcome))
		}
	}
	warnings := u.warnings
	u.mu.Unlock()
	r.print(others.String())
	r.terminal.Write(terminal.Stderr, terminal.Self, "", warnings)
	r.write(terminal.Stdout, "", failures.String())
}

func (u *ui) lastOutput(e *entry) string {
	first, end := e.pane.Bounds()
	heading := "Output of " + oneLine(e.task.Label)
	if first == end {
		return ""
	}
	if end-first > failureLines {
		first, heading = end-failureLines, "The end of the output. For more: nadle --logs "+shellWord(e.task.Label)
	}
	var b strings.Builder
	b.WriteString("\n" + u.dim.paint(heading) + "\n")
	for number := first; number < end; number++ {
		b.WriteString(closeStyles(e.pane.Line(number)) + "\n")
	}
	return b.String()
}

func (u *ui) newEntry(task *protocol.Task) *entry {
	e := &entry{task: task, position: pane.Latest, found: -1}
	answers := make(chan []byte, 16)
	e.pane = pane.New(u.room.Width, u.room.Height, func(answer []byte) {
		// The pane is being written under the lock, and waits for this function.
		select {
		case answers <- answer:
			go func() {
				u.mu.Lock()
				defer u.mu.Unlock()
				e.send(protocol.TerminalInput{Keys: <-answers})
			}()
		default:
		}
	})
	return e
}

// schedule lists a round's tasks, the services first. A task keeps its pane from the round before.
func (u *ui) schedule(scheduled []protocol.ScheduledTask) {
	u.mu.Lock()
	defer u.mu.Unlock()
	var services, others []*entry
	byID := map[string]*entry{}
	for _, one := range scheduled {
		if one.Task.Body == protocol.BodyNone {
			continue
		}
		e := u.byID[one.Task.ID]
		if e == nil {
			e = u.newEntry(one.Task)
		}
		e.task, byID[one.Task.ID] = one.Task, e
		if !e.running() {
			e.state, e.outcome = "", nil
		}
		if one.Task.Service != nil {
			services = append(services, e)
		} else {
			others = append(others, e)
		}
	}
	u.entries, u.byID, u.warnings = slices.Concat(services, others, u.entries[len(u.entries)-1:]), byID, nil
	if !u.steered || !slices.Contains(u.entries, u.chosen) {
		u.choose(u.entries[0])
	}
}

func (u *ui) choose(e *entry) {
	if e != u.chosen {
		u.chosen, u.typing, u.searching = e, false, false
	}
}

// record follows a task's state.
func (u *ui) record(event *protocol.Event) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if event.Task == nil || u.byID[event.Task.ID] == nil {
		return
	}
	e := u.byID[event.Task.ID]
	switch event.Type {
	case protocol.EventHeartbeat:
		e.memory = event.Usage.Memory
		return
	case protocol.EventProgress, protocol.EventCheckpoint:
		return
	case protocol.EventTaskStart:
		if !e.started.IsZero() {
			e.pane.End()
			e.pane.Print([]byte(u.dim.paint("── started again ──") + "\n"))
			e.pane.End()
		}
		e.started, e.memory, e.ports, e.outcome = event.Time, 0, nil, nil
	case protocol.EventTaskReady:
		e.ports = event.Ports
	default:
		e.outcome, e.memory, e.ports = new(*event), 0, nil
		e.pane.End()
		if event.Type == protocol.EventTaskFailed {
			u.notify(event.Failure.Message)
		}
	}
	e.state = event.Type
	u.follow()
}

// follow shows the first task that has failed, or else the first that runs, until the user chooses.
func (u *ui) follow() {
	at := slices.IndexFunc(u.entries, (*entry).failed)
	if at < 0 {
		at = slices.IndexFunc(u.entries, (*entry).running)
	}
	if at >= 0 && !u.steered && !u.typing {
		u.choose(u.entries[at])
	}
}

// output shows what a task printed, and reports whether it has a pane.
func (u *ui) output(task *protocol.Task, output protocol.Output) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if task == nil {
		// Under --watch, the line that ends each round would replace the news of a failure, and hide the keys.
		if output.Channel.OnStderr() {
			u.notify(string(output.Data))
		}
		return false
	}
	switch e := u.byID[task.ID]; {
	case e == nil:
		return false
	case e.input != nil && output.Channel == protocol.ChannelCommand:
		e.pane.Write(output.Data)
	default:
		e.pane.Print(append([]byte(u.prefix(output.Channel)), output.Data...))
	}
	if u.chosen.task != nil && u.chosen.task.ID == task.ID {
		u.terminal.Redraw()
	}
	return true
}

// message takes the runner's own text.
func (u *ui) message(target terminal.Target, text []byte) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.entries[len(u.entries)-1].pane.Print(text)
	if target == terminal.Stderr {
		u.warnings = append(u.warnings, text...)
		if excess := len(u.warnings) - maxWarnings; excess > 0 {
			_, u.warnings, _ = bytes.Cut(u.warnings[excess:], []byte("\n"))
		}
	}
}

func (u *ui) notify(text string) {
	line, _, _ := strings.Cut(strings.TrimSpace(text), "\n")
	u.notice, u.noticed = oneLine(line), time.Now()
}
