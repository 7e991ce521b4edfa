package workers

import (
	"errors"
	"os"
	"sync/atomic"
	"time"

	"github.com/nadle-go/nadle/internal/awake"
)

// silenceError means that no byte moved for this long.
type silenceError time.Duration

func (silenceError) Error() string { return "the worker is silent" }

// pipes is our end of a worker's stdin and stdout. Reads and writes have a timeout.
type pipes struct {
	from, to *os.File
	timeout  atomic.Int64
}

// openPipes also returns the worker's stdin and stdout.
func openPipes() (p *pipes, stdin, stdout *os.File, err error) {
	stdin, to, err := os.Pipe()
	if err != nil {
		return nil, nil, nil, err
	}
	from, stdout, err := os.Pipe()
	if err != nil {
		return nil, nil, nil, errors.Join(err, stdin.Close(), to.Close())
	}
	p = &pipes{from: from, to: to}
	p.setTimeout(exitTimeout)
	return p, stdin, stdout, nil
}

func (p *pipes) setTimeout(timeout time.Duration) { p.timeout.Store(int64(timeout)) }

func (p *pipes) lowerTimeout(timeout time.Duration) {
	if now := p.timeout.Load(); now > int64(timeout) {
		p.timeout.CompareAndSwap(now, int64(timeout))
	}
}

// retry repeats an operation that hits its deadline without moving a byte.
func (p *pipes) retry(setDeadline func(time.Time) error, operation func() (int, error)) (int, error) {
	var clock awake.Clock
	for start := clock.Now(); ; {
		if timeout := time.Duration(p.timeout.Load()); clock.Now()-start >= timeout {
			return 0, silenceError(timeout)
		}
		if err := setDeadline(time.Now().Add(awake.Step)); err != nil {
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
	_ = p.from.Close() // The worker is gone.
	_ = p.to.Close()
}
