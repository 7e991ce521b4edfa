package sandbox

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/loopback"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/process"
)

// A sandbox without the network has a loopback of its own. For a service's port to work on both sides, the worker
// outside accepts on one side, connects on the other and copies. It asks the process inside for the sockets of that
// side. No socket of the machine's network ever goes in, since it could be connected anew to any address.

// The requests for a socket are one of these bytes and a port.
const (
	listenV4 byte = iota
	listenV6
	connect
)

// openPortLine starts answering requests for sockets, and returns the descriptor through which to send them.
func openPortLine() (int, error) {
	ours, theirs, err := process.SocketPair(unix.SOCK_SEQPACKET)
	if err != nil {
		return 0, err
	}
	defer theirs.Close()
	go func() {
		defer ours.Close()
		for request := make([]byte, 3); ; {
			if _, err := io.ReadFull(ours, request); err != nil {
				return
			}
			// If the answer cannot be sent, the next read fails too.
			socket, err := openSocket(request[0], int(binary.BigEndian.Uint16(request[1:])))
			if err != nil {
				_, _ = io.WriteString(ours, err.Error())
				continue
			}
			_ = unix.Sendmsg(int(ours.Fd()), []byte{0}, unix.UnixRights(int(socket.Fd())), nil, 0)
			_ = socket.Close()
		}
	}()
	return unix.FcntlInt(theirs.Fd(), unix.F_DUPFD_CLOEXEC, 0)
}

func openSocket(kind byte, port int) (*os.File, error) {
	if kind == connect {
		conn, err := loopback.Dial(context.Background(), port)
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		return conn.(*net.TCPConn).File()
	}
	listener, err := net.Listen("tcp", loopback.Addresses(port)[kind])
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	return listener.(*net.TCPListener).File()
}

// portRelay is the outer end.
type portRelay struct {
	mu        sync.Mutex
	line      *net.UnixConn
	listeners []net.Listener
}

// inside returns a socket of the sandbox's loopback, as a listener or a connection.
func inside[T any](r *portRelay, kind byte, port int, wrap func(*os.File) (T, error)) (none T, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, err := r.line.Write(binary.BigEndian.AppendUint16([]byte{kind}, uint16(port))); err != nil {
		return none, err
	}
	text, control := make([]byte, 512), make([]byte, unix.CmsgSpace(4))
	n, size, _, _, err := r.line.ReadMsgUnix(text, control)
	if err != nil {
		return none, err
	}
	var fds []int
	if messages, _ := unix.ParseSocketControlMessage(control[:size]); len(messages) > 0 {
		fds, _ = unix.ParseUnixRights(&messages[0]) // Anything else counts as no socket.
	}
	if len(fds) == 0 {
		return none, errors.New(string(text[:n]))
	}
	socket := os.NewFile(uintptr(fds[0]), "socket")
	defer socket.Close()
	return wrap(socket)
}

// relayPorts opens the ports of the request, until Close.
func (s *Sandbox) relayPorts() error {
	if !s.request.relays() {
		return nil
	}
	r := s.relay
	if r == nil {
		failure := policy.Refusef("This machine's sandbox has no loopback, which services need: %s.", s.Weaker)
		failure.Hint = "Allow the network with " + s.request.Policy.Spell("network") + "."
		return failure
	}
	for _, port := range s.request.Reaches {
		for _, kind := range []byte{listenV4, listenV6} {
			listener, err := inside(r, kind, port.Number, net.FileListener)
			if err == nil {
				r.forward(listener, func() (net.Conn, error) { return loopback.Dial(context.Background(), port.Number) })
			} else if kind == listenV4 {
				return fmt.Errorf("port %d cannot be opened in it: %w", port.Number, err)
			}
		}
	}
	for _, port := range s.request.Serves {
		listener, err := net.Listen("tcp", loopback.Addresses(port.Number)[listenV4])
		if err != nil {
			return err
		}
		r.forward(listener, func() (net.Conn, error) { return inside(r, connect, port.Number, net.FileConn) })
	}
	return nil
}

// forward joins each connection of a listener to a new one from dial.
func (r *portRelay) forward(listener net.Listener, dial func() (net.Conn, error)) {
	r.listeners = append(r.listeners, listener)
	go func() {
		for {
			switch client, err := listener.Accept(); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				// Descriptors are used up, until other connections end.
				time.Sleep(10 * time.Millisecond)
			default:
				go join(client, dial)
			}
		}
	}()
}

func join(client net.Conn, dial func() (net.Conn, error)) {
	defer client.Close()
	server, err := dial()
	if err != nil {
		return
	}
	defer server.Close()
	var copying sync.WaitGroup
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		copying.Go(func() {
			_, err := io.Copy(ends[0], ends[1])
			if tcp, ok := ends[0].(*net.TCPConn); err != nil || !ok || tcp.CloseWrite() != nil {
				_ = ends[0].Close() // That ends the other direction too.
			}
		})
	}
	copying.Wait()
}

// takePortLine takes the descriptor that openPortLine has returned inside.
func (s *Sandbox) takePortLine(fd int) error {
	file := os.NewFile(uintptr(fd), "ports")
	defer file.Close()
	conn, err := net.FileConn(file)
	if line, ok := conn.(*net.UnixConn); ok {
		s.relay = &portRelay{line: line}
	}
	return err
}

func (r *portRelay) close() {
	if r != nil {
		_ = r.line.Close()
		for _, listener := range r.listeners {
			_ = listener.Close()
		}
	}
}
