package terminal

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// keyWait is how long one read waits. It also tells the Esc key from the start of a sequence.
const keyWait = 50 * time.Millisecond

// Dialog is a view that takes keys. Its methods are called one at a time.
type Dialog interface {
	// Begin is called just before the dialog is shown.
	Begin()
	View(Size) Frame
	// Press reports whether the key ends the dialog.
	Press(Key) bool
}

// Show shows a dialog until it ends, once earlier dialogs have ended. It returns
// ctx's cause when ctx ends, and io.EOF when the terminal has gone.
func (t *Terminal) Show(ctx context.Context, dialog Dialog) error {
	k := &t.keyboard
	select {
	case k.turn <- struct{}{}:
		defer func() { <-k.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	// Keys are taken before the dialog shows, so that the first is not echoed.
	k.acquire(ModeCommands)
	defer k.release()
	dialog.Begin()

	var mu sync.Mutex
	view := func(size Size) Frame {
		mu.Lock()
		defer mu.Unlock()
		return dialog.View(size)
	}
	t.change(func() { t.content.dialog = view })
	defer t.change(func() { t.content.dialog = nil })

	for ctx.Err() == nil {
		key, err := readKey(k.next)
		if errors.Is(err, errNoKey) {
			continue
		}
		if err != nil {
			return err
		}
		mu.Lock()
		done := dialog.Press(key)
		mu.Unlock()
		if done {
			return nil
		}
		t.change(func() {})
	}
	return context.Cause(ctx)
}

// keyboard switches stdin between the shell's mode and single keys.
type keyboard struct {
	fd   int
	turn chan struct{}

	mu     sync.Mutex
	saved  *unix.Termios
	mode   Mode
	paused bool
}

// acquire turns off echo and line editing, if the terminal is ours to change.
func (k *keyboard) acquire(wanted Mode) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.paused || inBackground(k.fd) {
		return false
	}
	if k.mode == wanted {
		return true
	}
	// If a call fails the terminal has gone, which the next read reports.
	if mode, err := unix.IoctlGetTermios(k.fd, getTermios); err == nil {
		if k.saved == nil {
			k.saved = new(*mode)
		}
		*mode = *k.saved
		mode.Lflag &^= unix.ICANON | unix.ECHO
		mode.Cc[unix.VMIN], mode.Cc[unix.VTIME] = 0, 0
		if wanted != ModeCommands {
			mode.Iflag &^= unix.ICRNL | unix.IXON
			mode.Lflag &^= unix.IEXTEN
			mode.Cc[unix.VINTR], mode.Cc[unix.VQUIT] = disabledKey, disabledKey
		}
		if wanted == ModeAll {
			mode.Cc[unix.VSUSP] = disabledKey
		}
		if unix.IoctlSetTermios(k.fd, setTermios, mode) == nil {
			k.mode = wanted
		}
	}
	return true
}

func (k *keyboard) release() {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.saved != nil && !inBackground(k.fd) {
		_ = unix.IoctlSetTermios(k.fd, setTermios, k.saved) // It fails only if the terminal has gone.
	}
	k.saved, k.mode = nil, ModeNone
}

func (k *keyboard) pause(paused bool) {
	k.mu.Lock()
	// While the process was stopped, the shell may have set its own mode.
	k.paused, k.mode = paused, ModeNone
	k.mu.Unlock()
	if paused {
		k.release()
	}
}

// next reads one byte, so that what is typed ahead stays for the next reader.
func (k *keyboard) next() (byte, error) {
	var b [1]byte
	_, err := k.read(ModeCommands, b[:])
	return b[0], err
}

// read waits a moment for keys.
func (k *keyboard) read(mode Mode, buffer []byte) (int, error) {
	if !k.acquire(mode) {
		time.Sleep(keyWait)
		return 0, errNoKey
	}
	var readable unix.FdSet
	readable.Set(k.fd)
	timeout := unix.NsecToTimeval(keyWait.Nanoseconds())
	if n, err := unix.Select(k.fd+1, &readable, nil, nil, &timeout); n <= 0 || err != nil || !k.acquire(mode) {
		return 0, errNoKey
	}
	n, err := unix.Read(k.fd, buffer)
	if n > 0 {
		return n, nil
	}
	if err == nil {
		// Nothing came: either another reader was faster, or the terminal hung up.
		_, err = unix.IoctlGetTermios(k.fd, getTermios)
	}
	if err == nil || errors.Is(err, unix.EINTR) || errors.Is(err, unix.EAGAIN) {
		return 0, errNoKey
	}
	return 0, io.EOF
}
