package workers

import (
	"errors"
	"os"
	"sync/atomic"
	"time"
)

// tick is the step in which silence is counted. However long this process is
// stopped or starved, it counts as one tick.
const tick = 100 * time.Millisecond

// silenceError is a wait for a worker that used up the given patience.
type silenceError time.Duration

func (silenceError) Error() string { return "the worker is silent" }

// line is the pair of pipes to a worker. No read or write on it waits for ever.
type line struct {
	from, to *os.File
	patience atomic.Int64
}

// openLine also returns the worker's stdin and stdout.
func openLine() (*line, []*os.File, error) {
	stdin, to, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	from, stdout, err := os.Pipe()
	if err != nil {
		return nil, nil, errors.Join(err, stdin.Close(), to.Close())
	}
	l := &line{from: from, to: to}
	l.setPatience(exitPatience)
	return l, []*os.File{stdin, stdout}, nil
}

func (l *line) setPatience(patience time.Duration) { l.patience.Store(int64(patience)) }

func (l *line) lowerPatience(patience time.Duration) {
	if now := l.patience.Load(); now > int64(patience) {
		l.patience.CompareAndSwap(now, int64(patience))
	}
}

// persist repeats an operation that hits its deadline without moving a byte.
func (l *line) persist(setDeadline func(time.Time) error, operation func() (int, error)) (int, error) {
	for waited := time.Duration(0); ; waited += tick {
		if patience := time.Duration(l.patience.Load()); waited >= patience {
			return 0, silenceError(patience)
		}
		if err := setDeadline(time.Now().Add(tick)); err != nil {
			return 0, err
		}
		n, err := operation()
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
	}
}

func (l *line) Read(buffer []byte) (int, error) {
	return l.persist(l.from.SetReadDeadline, func() (int, error) { return l.from.Read(buffer) })
}

func (l *line) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		n, err = l.persist(l.to.SetWriteDeadline, func() (int, error) { return l.to.Write(data[written:]) })
		written += n
	}
	return written, err
}

func (l *line) close() {
	_ = l.from.Close() // The worker is gone, so neither has anything to lose.
	_ = l.to.Close()
}
