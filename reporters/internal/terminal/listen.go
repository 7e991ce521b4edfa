package terminal

import (
	"context"
	"errors"
	"time"
)

// Mode says which keys reach a listener.
type Mode int

// The modes.
const (
	// ModeNone leaves the keyboard to others.
	ModeNone Mode = iota
	// ModeCommands lets Ctrl-C and Ctrl-Z send their signals.
	ModeCommands
	// ModeTask takes all keys as they are, except Ctrl-Z.
	ModeTask
	// ModeAll takes Ctrl-Z too.
	ModeAll
)

// Listen passes what is typed to press, except while a dialog is shown. It also calls press with no keys about every
// 50 ms. The returned function ends that, and waits for it.
func (t *Terminal) Listen(mode func() Mode, press func(keys []byte)) (stop func()) {
	k := &t.keyboard
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	// The first keys must not be echoed, and the task may ask at once.
	if first := mode(); first != ModeNone && len(k.turn) == 0 {
		k.acquire(first)
	}
	go func() {
		defer close(done)
		defer k.release()
		for buffer := make([]byte, 4096); ctx.Err() == nil; {
			n, err := k.readInTurn(ctx, mode(), buffer)
			press(buffer[:n])
			if err != nil && !errors.Is(err, errNoKey) {
				return
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}

func (k *keyboard) readInTurn(ctx context.Context, mode Mode, buffer []byte) (int, error) {
	if mode == ModeNone {
		time.Sleep(keyWait)
		return 0, errNoKey
	}
	select {
	case k.turn <- struct{}{}:
		defer func() { <-k.turn }()
		return k.read(mode, buffer)
	case <-ctx.Done():
		return 0, errNoKey
	}
}

// Size returns the size of stdout's terminal.
func (t *Terminal) Size() Size { return t.streams[Stdout].size() }
