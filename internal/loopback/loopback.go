// Package loopback finds and reaches the TCP ports of this machine.
package loopback

import (
	"context"
	"net"
	"strconv"
	"time"
)

// dialTimeout bounds the wait for a server whose queue of connections is full.
const dialTimeout = 2 * time.Second

// Addresses returns a port's address in IPv4 and in IPv6. A server that listens on "localhost" may have either.
func Addresses(port int) []string {
	return []string{"127.0.0.1:" + strconv.Itoa(port), "[::1]:" + strconv.Itoa(port)}
}

// Dial connects to whichever of a port's addresses accepts.
func Dial(ctx context.Context, port int) (conn net.Conn, err error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	for _, address := range Addresses(port) {
		if conn, err = dialer.DialContext(ctx, "tcp", address); err == nil {
			break
		}
	}
	return conn, err
}

// Accepts reports whether something listens on a port.
func Accepts(ctx context.Context, port int) bool {
	conn, err := Dial(ctx, port)
	if err == nil {
		_ = conn.Close() // Nothing was sent.
	}
	return err == nil
}

// Free returns a port on which nothing listens.
func Free() (int, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port, nil
}
