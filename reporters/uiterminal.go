package reporters

import (
	"context"
	"slices"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/pane"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// paneTerminal is the protocol.Terminal of a task in the full-screen view.
type paneTerminal struct {
	ui    *ui
	entry *entry
	// sent is closed when the attempt's last input has been passed on.
	sent chan struct{}
}

// openTerminal gives a terminal to the tasks that may want keys. Another task would ask, or watch, where it now runs.
func (u *ui) openTerminal(task *protocol.Task) protocol.Terminal {
	u.mu.Lock()
	defer u.mu.Unlock()
	if e := u.byID[task.ID]; e != nil && (task.Interactive || task.Service != nil) {
		return &paneTerminal{ui: u, entry: e}
	}
	return nil
}

func (t *paneTerminal) Size() protocol.TerminalSize {
	t.ui.mu.Lock()
	defer t.ui.mu.Unlock()
	return terminalSize(t.ui.room)
}

func (t *paneTerminal) Attach(send func(protocol.TerminalInput)) {
	u, input, sent := t.ui, make(chan protocol.TerminalInput, 256), make(chan struct{})
	go func() {
		defer close(sent)
		for one := range input {
			send(one)
		}
	}()
	u.mu.Lock()
	defer u.mu.Unlock()
	t.entry.input, t.entry.ctrlC, t.sent = input, interruptKeys{}, sent
	t.entry.send(protocol.TerminalInput{Size: terminalSize(u.room)})
	u.offerKeyboard()
}

func (t *paneTerminal) Detach(ctx context.Context) bool {
	if t.sent == nil {
		return false
	}
	u := t.ui
	u.mu.Lock()
	close(t.entry.input)
	t.entry.input = nil
	interrupted := t.entry.ctrlC.conclude(ctx)
	if u.chosen == t.entry {
		u.typing = false
	}
	u.offerKeyboard()
	u.mu.Unlock()
	<-t.sent
	t.sent = nil
	return interrupted
}

func (*paneTerminal) Close() {}

// offerKeyboard turns to an interactive task that is no service, since the run waits for its answer.
func (u *ui) offerKeyboard() {
	asks := func(e *entry) bool { return e.input != nil && e.task.Interactive && e.task.Service == nil }
	if at := slices.IndexFunc(u.entries, asks); at >= 0 && !u.typing && !u.searching {
		u.choose(u.entries[at])
		u.typing, u.chosen.position = true, pane.Latest
	}
}

func terminalSize(size terminal.Size) protocol.TerminalSize {
	return protocol.TerminalSize{Columns: size.Width, Rows: size.Height}
}
