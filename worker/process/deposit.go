package process

import (
	"errors"
	"maps"
	"os"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// maxDeposited is below the kernel's limit on descriptors in one message.
const maxDeposited = 128

// Deposit keeps a task's last words when its worker is killed. It is a socket
// pair that a worker and its coordinator both hold, in which the worker leaves
// the read ends of its children's pipes as one unread message. That keeps the
// pipes, and what is still in them, for the coordinator to read.
type Deposit struct {
	in, out *os.File

	mu    sync.Mutex
	pipes map[*Pipe]bool
	held  bool
}

// NewDeposit returns the coordinator's side of a deposit.
func NewDeposit() (*Deposit, error) {
	in, out, err := SocketPair(unix.SOCK_DGRAM)
	return &Deposit{in: in, out: out}, err
}

// OpenDeposit returns the worker's side, given the descriptors that Files became.
// It returns a deposit that holds nothing if they are not sockets.
func OpenDeposit(in, out int) *Deposit {
	deposit := &Deposit{pipes: map[*Pipe]bool{}}
	for _, fd := range []int{in, out} {
		if kind, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE); err != nil || kind != unix.SOCK_DGRAM {
			return deposit
		}
		unix.CloseOnExec(fd)
	}
	deposit.in, deposit.out = os.NewFile(uintptr(in), "deposit"), os.NewFile(uintptr(out), "deposit")
	return deposit
}

// Open reports whether the worker was given a deposit.
func (d *Deposit) Open() bool { return d.in != nil }

// Files returns what the worker must inherit.
func (d *Deposit) Files() []*os.File { return []*os.File{d.in, d.out} }

// Close releases this side.
func (d *Deposit) Close() error { return errors.Join(d.in.Close(), d.out.Close()) }

// Hold adds pipes to the deposit, or takes them out. A failure costs no more
// than the insurance.
func (d *Deposit) Hold(hold bool, pipes ...*Pipe) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.in == nil {
		return
	}
	for _, pipe := range pipes {
		if hold {
			d.pipes[pipe] = true
		} else {
			delete(d.pipes, pipe)
		}
	}
	all := slices.Collect(maps.Keys(d.pipes))
	held := d.send(all[:min(len(all), maxDeposited)], nil, nil)
	if d.held {
		d.receive(func(protocol.Channel, int) {})
	}
	d.held = held
}

// send nests a Control for each pipe, so that none is closed before it is sent.
func (d *Deposit) send(pipes []*Pipe, channels []byte, fds []int) (sent bool) {
	if len(pipes) == 0 {
		return len(fds) > 0 && unix.Sendmsg(int(d.in.Fd()), channels, unix.UnixRights(fds...), nil, unix.MSG_DONTWAIT) == nil
	}
	if closed := pipes[0].raw.Control(func(fd uintptr) {
		sent = d.send(pipes[1:], append(channels, byte(pipes[0].channel)), append(fds, int(fd)))
	}); closed != nil {
		return d.send(pipes[1:], channels, fds)
	}
	return sent
}

// receive takes the oldest message, and reports whether there was one.
func (d *Deposit) receive(use func(channel protocol.Channel, fd int)) bool {
	channels, control := make([]byte, maxDeposited), make([]byte, unix.CmsgSpace(4*maxDeposited))
	syscall.ForkLock.RLock()
	var fds []int
	_, size, _, _, err := unix.Recvmsg(int(d.out.Fd()), channels, control, unix.MSG_DONTWAIT)
	if messages, _ := unix.ParseSocketControlMessage(control[:max(size, 0)]); len(messages) > 0 {
		fds, _ = unix.ParseUnixRights(&messages[0])
	}
	for _, fd := range fds {
		unix.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	for i, fd := range fds {
		use(protocol.Channel(channels[i]), fd)
		_ = unix.Close(fd) // Nothing was written.
	}
	return err == nil
}

// Salvage delivers what a dead worker had not yet read.
func (d *Deposit) Salvage(deliver func(protocol.Channel, []byte)) {
	for d.receive(func(channel protocol.Channel, fd int) {
		(&Pipe{channel: channel, deliver: deliver}).drain(fd)
	}) {
	}
}
