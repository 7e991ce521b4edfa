package supervise

import (
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/worker/internal/redraw"
	"github.com/nadle-go/nadle/worker/process"
)

// maxTyped bounds the keys that wait for a process to read them.
const maxTyped = 1 << 20

// terminals gives each command of a job a pseudo-terminal of its own, since one can control only one session. The
// user's input goes to the newest.
type terminals struct {
	mu   sync.Mutex
	size protocol.TerminalSize
	// outputOnly means that the terminal is there only so that the commands print in colour.
	outputOnly bool
	receivers  []*func(protocol.TerminalInput)
	waiting    *protocol.TerminalInput
	sending    bool
}

// UseTerminal gives the job's commands a terminal as all three streams, and the input that the coordinator sends.
func (j *Job) UseTerminal(size protocol.TerminalSize) { j.terminals.use(size, false) }

// UseColors gives the job's commands a terminal as their output, and keeps them from redrawing the user's screen.
// FORCE_COLOR would also colour what a command writes to a file or a pipe, and the cache would keep that.
func (j *Job) UseColors() {
	j.terminals.use(protocol.TerminalSize{Columns: j.Setup.Columns, Rows: 24}, true)
}

// HasTerminal reports whether UseTerminal was called.
func (j *Job) HasTerminal() bool {
	j.terminals.mu.Lock()
	defer j.terminals.mu.Unlock()
	return j.terminals.size != protocol.TerminalSize{} && !j.terminals.outputOnly
}

func (ts *terminals) use(size protocol.TerminalSize, outputOnly bool) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.size, ts.outputOnly = size, outputOnly
}

// start starts a command at a new terminal, or with pipes if it is to get none.
func (ts *terminals) start(t *tree, command tasks.Command, ended func(peak int64)) (tasks.Process, error) {
	ts.mu.Lock()
	size, outputOnly := ts.size, ts.outputOnly
	ts.mu.Unlock()
	if size == (protocol.TerminalSize{}) || command.Piped || outputOnly && !command.Merged {
		return t.start(command, nil, ended)
	}
	c, deliver := &child{done: make(chan struct{})}, command.Print
	if outputOnly {
		c.filter = redraw.New(func(data []byte) { command.Print(protocol.ChannelCommand, data) })
		deliver = func(_ protocol.Channel, data []byte) { c.filter.Write(data) }
	}
	stdin, err := t.input()
	if err != nil {
		return nil, err
	}
	terminal, err := process.NewTerminal(size, outputOnly, deliver)
	if err != nil && outputOnly {
		return t.start(command, nil, ended)
	}
	if err != nil {
		return nil, err
	}
	c.pipes = []*process.Pipe{terminal.Pipe}
	stdio, stopInput := []*os.File{stdin, terminal.Device, terminal.Device}, func() {}
	var control adjuster
	if outputOnly {
		// A pager would wait for keys that never come.
		command.Env = append(slices.Clip(command.Env), "PAGER=cat", "GIT_PAGER=cat")
	} else {
		stdio[0], stopInput = terminal.Device, ts.add(terminal.Send)
		control = func(attributes *syscall.SysProcAttr) { attributes.Setctty = true }
	}
	c.release = func() {
		stopInput()
		_ = terminal.Device.Close()
	}
	return t.launch(c, command, control, stdio, ended)
}

// add sends the input to receive, until a newer one is added or remove is called.
func (ts *terminals) add(receive func(protocol.TerminalInput)) (remove func()) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.receivers = append(ts.receivers, &receive)
	ts.deliver()
	return func() {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		at := slices.Index(ts.receivers, &receive)
		ts.receivers = slices.Delete(ts.receivers, at, at+1)
	}
}

// receive takes input from the coordinator, and does not wait.
func (ts *terminals) receive(input protocol.TerminalInput) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.waiting == nil {
		ts.waiting = &protocol.TerminalInput{}
	}
	if input.Size != (protocol.TerminalSize{}) {
		ts.size, ts.waiting.Size = input.Size, input.Size
	}
	if len(ts.waiting.Keys) < maxTyped {
		ts.waiting.Keys = append(ts.waiting.Keys, input.Keys...)
	}
	ts.deliver()
}

// deliver sends the waiting input from another goroutine. The caller holds the lock.
func (ts *terminals) deliver() {
	if ts.sending || ts.waiting == nil || len(ts.receivers) == 0 {
		return
	}
	send, input := *ts.receivers[len(ts.receivers)-1], *ts.waiting
	ts.sending, ts.waiting = true, nil
	go func() {
		send(input)
		ts.mu.Lock()
		defer ts.mu.Unlock()
		ts.sending = false
		ts.deliver()
	}()
}
