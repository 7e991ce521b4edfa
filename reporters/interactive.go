package reporters

import (
	"context"
	"slices"
	"sync"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// sharedTerminal is the user's terminal, as the interactive tasks share it outside the full-screen view.
type sharedTerminal struct {
	// turn holds a token while a task has the terminal. A service takes none, since it does not end.
	turn chan struct{}

	mu sync.Mutex
	// attached holds the running tasks. The last one has the keyboard.
	attached []*borrowedTerminal
}

// OpenTerminal is the run's protocol.TerminalOpener.
func (r *Reporter) OpenTerminal(ctx context.Context, task *protocol.Task) protocol.Terminal {
	if u := r.ui.Load(); u != nil {
		return u.openTerminal(task)
	}
	if !task.Interactive || !r.hasTerminal() {
		return nil
	}
	if task.Service == nil {
		select {
		case r.shared.turn <- struct{}{}:
		case <-ctx.Done():
			return nil
		}
	}
	return &borrowedTerminal{shared: &r.shared, terminal: r.terminal, task: task}
}

func (r *Reporter) hasTerminal() bool {
	return r.IsTerminal() && r.Interactive() && !r.settings.Document
}

// show prints the output of a task's terminal, and reports whether it was that.
func (s *sharedTerminal) show(task *protocol.Task, output protocol.Output) bool {
	if task == nil || !task.Interactive || output.Channel != protocol.ChannelCommand {
		return false
	}
	s.mu.Lock()
	at := slices.IndexFunc(s.attached, func(b *borrowedTerminal) bool { return b.task.ID == task.ID })
	if at < 0 {
		s.mu.Unlock()
		return false
	}
	loan := s.attached[at].loan
	s.mu.Unlock()
	loan.Write(output.Data)
	return true
}

// borrowedTerminal is the protocol.Terminal of a task that is shown among the run's other output.
type borrowedTerminal struct {
	shared   *sharedTerminal
	terminal *terminal.Terminal
	task     *protocol.Task
	// loan and stop are nil between attempts.
	loan  *terminal.Loan
	stop  func()
	ctrlC interruptKeys
}

func (b *borrowedTerminal) Size() protocol.TerminalSize { return terminalSize(b.terminal.Size()) }

func (b *borrowedTerminal) Attach(send func(protocol.TerminalInput)) {
	b.loan, b.ctrlC = b.terminal.Lend(), interruptKeys{}
	s := b.shared
	s.mu.Lock()
	if b.task.Service == nil {
		s.attached = append(s.attached, b)
	} else {
		s.attached = slices.Insert(s.attached, 0, b)
	}
	s.mu.Unlock()

	var sent protocol.TerminalSize
	b.stop = b.terminal.Listen(b.mode, func(keys []byte) {
		if size := b.Size(); size != sent {
			sent = size
			send(protocol.TerminalInput{Size: size})
		}
		if len(keys) > 0 {
			b.ctrlC.note(keys)
			send(protocol.TerminalInput{Keys: keys})
		}
	})
}

func (b *borrowedTerminal) mode() terminal.Mode {
	b.shared.mu.Lock()
	defer b.shared.mu.Unlock()
	if slices.Index(b.shared.attached, b) == len(b.shared.attached)-1 {
		return terminal.ModeTask
	}
	return terminal.ModeNone
}

func (b *borrowedTerminal) Detach(ctx context.Context) bool {
	if b.stop == nil {
		return false
	}
	b.stop()
	s := b.shared
	s.mu.Lock()
	s.attached = slices.DeleteFunc(s.attached, func(other *borrowedTerminal) bool { return other == b })
	s.mu.Unlock()
	b.loan.End()
	b.stop = nil
	return b.ctrlC.conclude(ctx)
}

func (b *borrowedTerminal) Close() {
	if b.task.Service == nil {
		<-b.shared.turn
	}
}
