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

// maxKeptPipes is below the kernel's limit on descriptors in one message.
const maxKeptPipes = 128

// PipeKeeper saves a task's unread output when its worker is killed. It is a socket pair that a worker and its
// coordinator share. The worker sends the read ends of its children's pipes as one message (SCM_RIGHTS) and leaves it
// unread, which keeps the pipes open for the coordinator.
type PipeKeeper struct {
	in, out *os.File

	mu    sync.Mutex
	pipes map[*Pipe]bool
	held  bool
}

// NewPipeKeeper returns the coordinator's side.
func NewPipeKeeper() (*PipeKeeper, error) {
	in, out, err := SocketPair(unix.SOCK_DGRAM)
	return &PipeKeeper{in: in, out: out}, err
}

// OpenPipeKeeper returns the worker's side, given the descriptors that Files became.
// It holds nothing if they are not sockets.
func OpenPipeKeeper(in, out int) *PipeKeeper {
	keeper := &PipeKeeper{pipes: map[*Pipe]bool{}}
	for _, fd := range []int{in, out} {
		if kind, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE); err != nil || kind != unix.SOCK_DGRAM {
			return keeper
		}
		unix.CloseOnExec(fd)
	}
	keeper.in, keeper.out = os.NewFile(uintptr(in), "pipe keeper"), os.NewFile(uintptr(out), "pipe keeper")
	return keeper
}

// Open reports whether the worker was given the sockets.
func (k *PipeKeeper) Open() bool { return k.in != nil }

// Files returns what the worker must inherit.
func (k *PipeKeeper) Files() []*os.File { return []*os.File{k.in, k.out} }

// Close releases this side.
func (k *PipeKeeper) Close() error { return errors.Join(k.in.Close(), k.out.Close()) }

// Hold adds or removes pipes. A failure is ignored, since it matters only if the worker is killed.
func (k *PipeKeeper) Hold(hold bool, pipes ...*Pipe) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.in == nil {
		return
	}
	for _, pipe := range pipes {
		if hold {
			k.pipes[pipe] = true
		} else {
			delete(k.pipes, pipe)
		}
	}
	all := slices.Collect(maps.Keys(k.pipes))
	held := k.send(all[:min(len(all), maxKeptPipes)], nil, nil)
	if k.held {
		k.receive(func(protocol.Channel, int) {})
	}
	k.held = held
}

// send nests a Control for each pipe, so that none is closed before it is sent.
func (k *PipeKeeper) send(pipes []*Pipe, channels []byte, fds []int) (sent bool) {
	if len(pipes) == 0 {
		return len(fds) > 0 && unix.Sendmsg(int(k.in.Fd()), channels, unix.UnixRights(fds...), nil, unix.MSG_DONTWAIT) == nil
	}
	if closed := pipes[0].raw.Control(func(fd uintptr) {
		sent = k.send(pipes[1:], append(channels, byte(pipes[0].channel)), append(fds, int(fd)))
	}); closed != nil {
		return k.send(pipes[1:], channels, fds)
	}
	return sent
}

// receive takes the oldest message, and reports whether there was one.
func (k *PipeKeeper) receive(use func(channel protocol.Channel, fd int)) bool {
	channels, control := make([]byte, maxKeptPipes), make([]byte, unix.CmsgSpace(4*maxKeptPipes))
	syscall.ForkLock.RLock()
	var fds []int
	_, size, _, _, err := unix.Recvmsg(int(k.out.Fd()), channels, control, unix.MSG_DONTWAIT)
	if messages, _ := unix.ParseSocketControlMessage(control[:max(size, 0)]); len(messages) > 0 {
		fds, _ = unix.ParseUnixRights(&messages[0])
	}
	for _, fd := range fds {
		unix.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	for i, fd := range fds {
		use(protocol.Channel(channels[i]), fd)
		_ = unix.Close(fd)
	}
	return err == nil
}

// Salvage delivers what a dead worker had not yet read.
func (k *PipeKeeper) Salvage(deliver func(protocol.Channel, []byte)) {
	for k.receive(func(channel protocol.Channel, fd int) {
		(&Pipe{channel: channel, deliver: deliver}).drain(fd)
	}) {
	}
}
