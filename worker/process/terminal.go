package process

import (
	"errors"
	"os"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/nadle-go/nadle/protocol"
)

// terminalCapacity is more than the kernel holds of a pseudo-terminal's unread output.
const terminalCapacity = 256 << 10

// Terminal is a pseudo-terminal, whose output is read as a pipe's is.
type Terminal struct {
	*Pipe
	master *os.File
	// Device is the child's end. Close it only after the child has ended: the master is closed with the last device, which
	// sends SIGHUP to a child that has closed its streams and is about to exit.
	Device *os.File
}

// NewTerminal opens a pseudo-terminal that hands its output to deliver. A raw one leaves newlines as they are.
func NewTerminal(size protocol.TerminalSize, raw bool, deliver func(protocol.Channel, []byte)) (*Terminal, error) {
	blocking, device, err := pty.Open()
	if err != nil {
		return nil, err
	}
	defer blocking.Close()
	if raw {
		if _, err := term.MakeRaw(int(device.Fd())); err != nil {
			return nil, errors.Join(err, device.Close())
		}
	}
	master, err := nonBlockingCopy(blocking)
	if err != nil {
		return nil, errors.Join(err, device.Close())
	}
	t := &Terminal{Pipe: &Pipe{channel: protocol.ChannelCommand, deliver: deliver, terminal: true}, master: master}
	if err := t.start(master); err != nil {
		return nil, errors.Join(err, device.Close())
	}
	t.Device = device
	t.Send(protocol.TerminalInput{Size: size})
	return t, nil
}

// Send resizes the terminal and types into it. It waits for a program that reads slowly, and does nothing once the
// terminal is closed.
func (t *Terminal) Send(input protocol.TerminalInput) {
	if input.Size != (protocol.TerminalSize{}) {
		size := &unix.Winsize{Col: uint16(input.Size.Columns), Row: uint16(input.Size.Rows)}
		_ = t.raw.Control(func(fd uintptr) { _ = unix.IoctlSetWinsize(int(fd), unix.TIOCSWINSZ, size) })
	}
	if len(input.Keys) > 0 {
		_, _ = t.master.Write(input.Keys)
	}
}
