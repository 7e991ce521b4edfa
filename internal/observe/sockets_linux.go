//go:build amd64 || arm64

package observe

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// sockets holds the addresses that were reached, and those that observed processes served.
type sockets struct {
	// reached maps each address to the name under which served would have it, which is "" for another machine.
	reached map[string]string
	served  map[string]bool
}

// foreign returns the addresses of the servers that no observed process started.
func (s *sockets) foreign() []string {
	maps.DeleteFunc(s.reached, func(_, name string) bool { return name != "" && s.served[name] })
	return slices.Sorted(maps.Keys(s.reached))
}

// address reads a struct sockaddr. It returns the name of a Unix socket or an Internet address, or neither.
func (c *call) address(pointer, size uint64) (name string, internet netip.AddrPort) {
	const inet4Size, inet6Size = 8, 24
	if pointer == 0 {
		return "", internet
	}
	raw := c.read(pointer, int(min(uint32(size), unix.SizeofSockaddrAny)))
	if len(raw) < 3 {
		return "", internet
	}
	switch family := binary.NativeEndian.Uint16(raw); {
	case family == unix.AF_UNIX && raw[2] == 0:
		name = "@" + string(raw[3:])
	case family == unix.AF_UNIX:
		if name = unix.ByteSliceToString(raw[2:]); name[0] != '/' {
			name = c.descriptor(unix.AT_FDCWD) + "/" + name
		}
	case family == unix.AF_INET && len(raw) >= inet4Size:
		internet = netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw[4:])), binary.BigEndian.Uint16(raw[2:]))
	case family == unix.AF_INET6 && len(raw) >= inet6Size:
		internet = netip.AddrPortFrom(netip.AddrFrom16([16]byte(raw[8:])).Unmap(), binary.BigEndian.Uint16(raw[2:]))
	}
	return name, internet
}

// reach notes a connection or a datagram.
func (c *call) reach(pointer, size uint64) {
	name, internet := c.address(pointer, size)
	if strings.HasPrefix(name, "/") {
		// A socket that is not there is a missing path, like that of the name service cache, which libc always tries.
		a := c.touch(name, Stat, true)
		if a == nil {
			return
		}
		if kind, _ := current(a.Path); kind == Missing {
			return
		}
		name = a.Path
	}
	switch port := internet.Port(); {
	case name != "":
		c.reached[name] = name
	case port == 0 || port == 9 || port == 65535:
		// To sort a name's addresses, glibc, Go and musl connect a datagram socket to these ports and send nothing.
	case internet.Addr().IsLoopback() || internet.Addr().IsUnspecified():
		c.reached[internet.String()] = strconv.Itoa(int(port))
	default:
		c.reached[internet.String()] = ""
	}
}

// sendMessage reads the address at the start of a struct msghdr.
func (c *call) sendMessage() {
	if header := c.read(c.args[1], 12); len(header) == 12 {
		c.reach(binary.NativeEndian.Uint64(header), uint64(binary.NativeEndian.Uint32(header[8:])))
	}
}

// bind notes the file of a Unix socket. A port counts as served only in listen, since a bind may fail.
func (c *call) bind() {
	if name, _ := c.address(c.args[1], c.args[2]); strings.HasPrefix(name, "/") {
		c.touch(name, Write, false)
	}
}

// listen asks the socket for its address, which the kernel may have chosen. If that fails, the server stays foreign.
func (c *call) listen() {
	status, _ := os.ReadFile(c.proc("status"))
	_, rest, _ := strings.Cut(string(status), "\nTgid:\t")
	number, _, _ := strings.Cut(rest, "\n")
	pid, _ := strconv.Atoi(number)
	process, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return
	}
	defer func() { _ = unix.Close(process) }()
	socket, err := unix.PidfdGetfd(process, int(int32(c.args[0])), 0)
	if err != nil {
		return
	}
	defer func() { _ = unix.Close(socket) }()
	bound, _ := unix.Getsockname(socket)
	switch bound := bound.(type) {
	case *unix.SockaddrInet4:
		c.served[strconv.Itoa(bound.Port)] = true
	case *unix.SockaddrInet6:
		c.served[strconv.Itoa(bound.Port)] = true
	case *unix.SockaddrUnix:
		name := bound.Name
		if !strings.HasPrefix(name, "@") && !strings.HasPrefix(name, "/") {
			name = c.descriptor(unix.AT_FDCWD) + "/" + name
		}
		if name[0] == '@' {
			c.served[name] = true
		} else if a := c.touch(name, Stat, true); a != nil {
			c.served[a.Path] = true
		}
	}
}
