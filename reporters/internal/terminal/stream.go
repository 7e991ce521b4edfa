package terminal

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// patience is the total time that a stream may spend on writes after Impatient.
const patience = time.Second

// Size is a terminal's size in cells.
type Size struct{ Width, Height int }

// stream is one destination of output.
type stream struct {
	fd        int
	terminal  bool
	impatient <-chan struct{}
	broken    func(error)

	// The state of the queued text, under Terminal.mu.
	author     string
	unfinished bool

	// The state of the written text, which only the owner touches.
	last     byte
	dead     bool
	patience time.Duration
}

func newStream(file *os.File, impatient <-chan struct{}) *stream {
	fd := int(file.Fd())
	return &stream{fd: fd, terminal: term.IsTerminal(fd), impatient: impatient, last: '\n', patience: patience}
}

func (s *stream) size() Size {
	size := Size{80, 24}
	if !s.terminal {
		return size
	}
	// A new pseudo-terminal reports zeros.
	if width, height, err := term.GetSize(s.fd); err == nil && width > 0 && height > 0 {
		size = Size{width, height}
	}
	return size
}

// write delivers data, unless the stream has failed. It returns false if it gave
// up on a write that is still in progress.
func (s *stream) write(data []byte) bool {
	if s.dead || len(data) == 0 {
		return true
	}
	// A blocked write cannot be interrupted, only left behind.
	result := make(chan error, 1)
	go func() { result <- writeAll(s.fd, data) }()

	var err error
	select {
	case err = <-result:
	case <-s.impatient:
		start := time.Now()
		select {
		case err = <-result:
			s.patience -= time.Since(start)
		case <-time.After(s.patience):
			s.dead = true
			return false
		}
	}
	if err != nil {
		s.dead = true
		if s.broken != nil {
			s.broken(err)
		}
	}
	return true
}

// writeAll avoids os.File, which kills the process on a broken stdout, and fails
// once another process has made the shared descriptor non-blocking.
func writeAll(fd int, data []byte) error {
	for len(data) > 0 {
		n, err := unix.Write(fd, data)
		switch {
		case err == nil:
			data = data[n:]
		case errors.Is(err, unix.EAGAIN):
			var writable unix.FdSet
			writable.Set(fd)
			_, _ = unix.Select(fd+1, nil, &writable, nil, nil) // The next write reports any error.
		case !errors.Is(err, unix.EINTR):
			return err
		}
	}
	return nil
}

// inBackground reports whether fd is our terminal and the shell has given it to another job.
func inBackground(fd int) bool {
	foreground, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP)
	return err == nil && foreground > 0 && foreground != unix.Getpgrp()
}
