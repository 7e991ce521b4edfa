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

// pipes is the pair of pipes to a worker. No read or write on it waits for ever.
type pipes struct {
	from, to *os.File
	timeout  atomic.Int64
}

// openPipes also returns the worker's stdin and stdout.
func openPipes() (*pipes, []*os.File, error) {
	stdin, to, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	from, stdout, err := os.Pipe()
	if err != nil {
		return nil, nil, errors.Join(err, stdin.Close(), to.Close())
	}
	p := &pipes{from: from, to: to}
	p.setTimeout(exitTimeout)
	return p, []*os.File{stdin, stdout}, nil
}

func (p *pipes) setTimeout(timeout time.Duration) { p.timeout.Store(int64(timeout)) }

func (p *pipes) lowerTimeout(timeout time.Duration) {
	if now := p.timeout.Load(); now > int64(timeout) {
		p.timeout.CompareAndSwap(now, int64(timeout))
	}
}

// retry repeats an operation that hits its deadline without moving a byte.
func (p *pipes) retry(setDeadline func(time.Time) error, operation func() (int, error)) (int, error) {
	for waited := time.Duration(0); ; waited += tick {
		if timeout := time.Duration(p.timeout.Load()); waited >= timeout {
			return 0, silenceError(timeout)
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

func (p *pipes) Read(buffer []byte) (int, error) {
	return p.retry(p.from.SetReadDeadline, func() (int, error) { return p.from.Read(buffer) })
}

func (p *pipes) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		n, err = p.retry(p.to.SetWriteDeadline, func() (int, error) { return p.to.Write(data[written:]) })
		written += n
	}
	return written, err
}

func (p *pipes) close() {
	_ = p.from.Close() // The worker is gone, so neither has anything to lose.
	_ = p.to.Close()
}
