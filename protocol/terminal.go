package protocol

import "context"

// TerminalSize is a terminal's size in cells.
type TerminalSize struct {
	Columns int `json:"columns"`
	Rows    int `json:"rows"`
}

// TerminalInput is what happened at a task's terminal: keys were typed, or it has a new size.
type TerminalInput struct {
	Keys []byte       `json:"keys,omitempty"`
	Size TerminalSize `json:"size,omitzero"`
}

// Terminal is the user's end of one task's pseudo-terminal. What the task writes to it comes as output on
// ChannelCommand, in pieces that need not be lines.
type Terminal interface {
	Size() TerminalSize
	// Attach passes the user's input to send, for one attempt.
	Attach(send func(TerminalInput))
	// Detach ends that, if it has begun. If the last key was Ctrl-C it reports that, and interrupts the run unless ctx
	// has ended.
	Detach(ctx context.Context) (interrupted bool)
	// Close lets the next task have its turn.
	Close()
}

// TerminalOpener waits until it is a task's turn at the terminal. It returns nil if the task gets none, or when ctx
// ends. Several goroutines may call it.
type TerminalOpener func(ctx context.Context, task *Task) Terminal
