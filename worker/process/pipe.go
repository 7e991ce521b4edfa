package process

import (
	"errors"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

const (
	// readDelay is how long new output stays in its pipe. Lines are then sent in batches, and what a task prints just
	// before it kills its worker is still there for the PipeKeeper.
	readDelay = 2 * time.Millisecond
	// highRate is the number of bytes per second above which there is no delay.
	highRate = 256 << 10
	// terminalRead is the size from which a read of a terminal may have left more. One read takes at most 4 KiB.
	terminalRead = 1 << 10
)

var blocks = sync.Pool{New: func() any { return new([protocol.MaxChunk]byte) }}

// Pipe carries one channel of a child's output. It is read until its last writer
// closes it, so a daemon that holds it is neither blocked nor waited for.
type Pipe struct {
	channel protocol.Channel
	deliver func(protocol.Channel, []byte)
	raw     syscall.RawConn
	// terminal marks the master of a pseudo-terminal.
	terminal bool
	// reading is held from a read until its bytes are delivered, which keeps their order.
	reading sync.Mutex

	// recent counts the bytes that follow has read in the second that began at since.
	since  time.Time
	recent int
}

// NewPipe returns a pipe that hands what it reads to deliver, and its write end.
func NewPipe(channel protocol.Channel, deliver func(protocol.Channel, []byte)) (*Pipe, *os.File, error) {
	reader, writer, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	pipe := &Pipe{channel: channel, deliver: deliver}
	if err := pipe.start(reader); err != nil {
		return nil, nil, errors.Join(err, writer.Close())
	}
	return pipe, writer, nil
}

// start reads a file in the background, and closes it at its end.
func (p *Pipe) start(reader *os.File) (err error) {
	if p.raw, err = reader.SyscallConn(); err != nil {
		return errors.Join(err, reader.Close())
	}
	go func() {
		_ = p.raw.Read(p.follow) // It fails only once reader is closed.
		_ = reader.Close()
	}()
	return nil
}

// follow reads while there is data, and reports whether the pipe has ended.
func (p *Pipe) follow(fd uintptr) bool {
	if time.Since(p.since) > time.Second {
		p.since, p.recent = time.Now(), 0
	}
	for more := false; ; {
		if p.recent < highRate && !more {
			switch events := readiness(int(fd)); {
			case events == 0:
				return false
			case events&unix.POLLIN != 0:
				time.Sleep(readDelay)
			}
		}
		p.reading.Lock()
		n, err := p.read(int(fd))
		p.reading.Unlock()
		p.recent += max(n, 0)
		more = p.terminal && n >= terminalRead
		if n <= 0 && !errors.Is(err, unix.EINTR) {
			return !errors.Is(err, unix.EAGAIN)
		}
	}
}

// readiness returns the events of poll(2) that a reader would get now. In doubt, that is POLLIN.
func readiness(fd int) int16 {
	fds := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
	for {
		if _, err := unix.Poll(fds, 0); err == nil {
			return fds[0].Revents
		} else if !errors.Is(err, unix.EINTR) {
			return unix.POLLIN
		}
	}
}

// Polled returns a non-blocking copy of a pipe or socket, so that a read waits in Go's poller and holds no thread. No
// other process may read it. Any other file is returned as it is.
func Polled(file *os.File) *os.File {
	info, err := file.Stat()
	if err != nil || info.Mode()&(os.ModeNamedPipe|os.ModeSocket) == 0 {
		return file
	}
	if polled, err := nonBlockingCopy(file); err == nil {
		return polled
	}
	return file
}

func nonBlockingCopy(file *os.File) (*os.File, error) {
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	_ = unix.SetNonblock(fd, true) // Otherwise it merely blocks.
	return os.NewFile(uintptr(fd), file.Name()), nil
}

func (p *Pipe) read(fd int) (int, error) {
	block := blocks.Get().(*[protocol.MaxChunk]byte)
	defer blocks.Put(block)
	n, err := unix.Read(fd, block[:])
	if n > 0 {
		p.deliver(p.channel, block[:n])
	}
	return n, err
}

// Drain delivers what was written before the call, and does not wait for more.
func (p *Pipe) Drain() {
	p.reading.Lock()
	defer p.reading.Unlock()
	// A pipe that is closed was read to its end.
	_ = p.raw.Control(func(fd uintptr) { p.drain(int(fd)) })
}

func (p *Pipe) drain(fd int) {
	left := pendingBytes(fd)
	if p.terminal {
		// The kernel counts only a part of a terminal's unread output.
		left = terminalCapacity
	}
	for left > 0 {
		n, _ := p.read(fd)
		if n <= 0 {
			return
		}
		left -= n
	}
}
