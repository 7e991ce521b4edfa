package terminal

import (
	"errors"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// After Impatient, a stream waits at most waitLimit for its reader. It then drops all but the runner's own lines, and
// waits at most lastWaitLimit for those.
const (
	waitLimit     = time.Second
	lastWaitLimit = 500 * time.Millisecond
	dropNotice    = "\nThe rest of the tasks' output is dropped: the run was interrupted and its reader is behind.\n"
)

// Size is a terminal's size in cells.
type Size struct{ Width, Height int }

// stream is one destination of output.
type stream struct {
	fd       int
	terminal bool
	// piece is the size of the largest single write.
	piece     int
	impatient <-chan struct{}
	broken    func(error)
	// notice is written when dropping begins.
	notice string

	// The state of the queued text, under Terminal.mu.
	author               string
	unfinished, returned bool
	// prompt is the unfinished line of a task that has borrowed the terminal.
	prompt []byte

	// The state of the written text, which only the write loop touches.
	last                     byte
	dropping                 bool
	dead                     bool
	waitLimit, lastWaitLimit time.Duration
}

func newStream(file *os.File, impatient <-chan struct{}) *stream {
	fd := int(file.Fd())
	s := &stream{fd: fd, terminal: term.IsTerminal(fd), piece: 64 << 10, impatient: impatient, last: '\n'}
	s.notice, s.waitLimit, s.lastWaitLimit = dropNotice, waitLimit, lastWaitLimit
	if s.terminal {
		s.piece = 8 << 10
	}
	return s
}

func (s *stream) size() Size {
	// The call fails for what is no terminal, and a new pseudo-terminal reports zeros.
	if width, height, err := term.GetSize(s.fd); err == nil && width > 0 && height > 0 {
		return Size{width, height}
	}
	return Size{80, 24}
}

// write delivers data, unless the stream has failed. It returns false if it gave
// up on a write that is still in progress.
func (s *stream) write(data []byte) bool {
	if s.dead || len(data) == 0 {
		return true
	}
	// A blocked write cannot be interrupted, so it runs in a goroutine that can be abandoned.
	var cut atomic.Bool
	result := make(chan error, 1)
	go func() {
		var err error
		for rest := data; len(rest) > 0 && err == nil && !cut.Load(); rest = rest[min(len(rest), s.piece):] {
			err = writeAll(s.fd, rest[:min(len(rest), s.piece)])
		}
		result <- err
	}()

	if s.await(result) {
		return true
	}
	cut.Store(true)
	if !s.dropping {
		s.dropping, s.waitLimit, s.last = true, s.lastWaitLimit, '\n'
		if s.await(result) {
			// Without a notice to end a line that was cut, nothing more may follow.
			s.dead = s.dead || s.notice == ""
			s.write([]byte(s.notice))
			return true
		}
	}
	s.dead = true
	return false
}

// await reports whether a write ended within the stream's waitLimit.
func (s *stream) await(result <-chan error) bool {
	var err error
	select {
	case err = <-result:
	case <-s.impatient:
		start := time.Now()
		select {
		case err = <-result:
			s.waitLimit -= time.Since(start)
		case <-time.After(s.waitLimit):
			return false
		}
	}
	if err != nil {
		s.fail(err)
	}
	return true
}

func (s *stream) fail(err error) {
	s.dead = true
	if s.broken != nil {
		s.broken(err)
	}
}

// probe marks the stream as failed if its reader is gone. A pipe shows that as POLLERR, and a socket as POLLHUP.
func (s *stream) probe() {
	fds := []unix.PollFd{{Fd: int32(s.fd), Events: unix.POLLOUT}}
	if _, err := unix.Poll(fds, 0); err == nil && !s.dead && fds[0].Revents&(unix.POLLERR|unix.POLLHUP) != 0 {
		s.fail(unix.EPIPE)
	}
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
