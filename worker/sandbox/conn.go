package sandbox

import (
	"encoding/json"
	"errors"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

const (
	// connFD is where the new process finds its end of the connection.
	connFD = 3
	// maxReport holds a report, which is one short message.
	maxReport = 16 << 10
)

// openConn returns our end of a new connection, which a Close interrupts, and the other.
func openConn() (ours, theirs *os.File, err error) {
	blocking, theirs, err := process.SocketPair(unix.SOCK_STREAM)
	if err != nil {
		return nil, nil, err
	}
	defer blocking.Close()
	if ours = process.Polled(blocking); ours == blocking {
		return nil, nil, errors.Join(errors.New("cannot copy its socket"), theirs.Close())
	}
	return ours, theirs, nil
}

// handshake sends the plan, and takes the report with the descriptors that come along.
// The process then waits for a byte, so that its first frame is not read with the report.
func (s *Sandbox) handshake(p plan) (answer report, err error) {
	if err := protocol.NewWriter(s.Line).Send(protocol.KindSetup, p); err != nil {
		return answer, err
	}
	raw, err := s.Line.SyscallConn()
	if err != nil {
		return answer, err
	}
	text, control := make([]byte, maxReport), make([]byte, unix.CmsgSpace(3*4))
	var failure error
	err = raw.Read(func(fd uintptr) bool {
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
		var n, size int
		if n, size, _, _, failure = unix.Recvmsg(int(fd), text, control, 0); failure != nil {
			return !errors.Is(failure, unix.EAGAIN)
		}
		failure = errors.Join(s.takeFolders(control[:size]), json.Unmarshal(text[:n], &answer))
		return true
	})
	if err = errors.Join(err, failure); err == nil && answer.Error == "" {
		_, err = s.Line.Write([]byte{0})
	}
	return answer, err
}

func (s *Sandbox) takeFolders(control []byte) error {
	messages, err := unix.ParseSocketControlMessage(control)
	if len(messages) == 0 {
		return err
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if len(fds) == 3 {
		fds, err = fds[:2], s.takePortLine(fds[2])
	}
	if len(fds) != 2 || err != nil {
		return errors.Join(err, errors.New("it handed over the wrong descriptors"))
	}
	unix.CloseOnExec(fds[1])
	s.memory = os.NewFile(uintptr(fds[1]), "memory")
	s.upper, err = os.OpenRoot(descriptorPath(fds[0]))
	return errors.Join(err, unix.Close(fds[0]))
}

// descriptorPath names what a descriptor is open on, whatever its own name holds.
func descriptorPath(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }
