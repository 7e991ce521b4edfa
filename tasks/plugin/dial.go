package plugin

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"net"
	"net/rpc"

	goplugin "github.com/hashicorp/go-plugin"
	"github.com/hashicorp/yamux"
)

// dial starts a plugin, and returns the stream for its calls. It does what go-plugin's RPCClient does, because that
// cannot turn off yamux's keepalive, which drops a plugin that Ctrl-Z has stopped.
func dial(client *goplugin.Client) (io.ReadWriteCloser, error) {
	address, err := client.Start()
	if err != nil {
		return nil, err
	}
	conn, err := net.Dial(address.Network(), address.String())
	if err != nil {
		return nil, err
	}
	stream, err := dispense(conn)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return stream, nil
}

func dispense(conn io.ReadWriteCloser) (io.ReadWriteCloser, error) {
	session, err := newSession(conn)
	if err != nil {
		return nil, err
	}
	// The plugin expects one stream for control, and then two for its output, which Serve does not use.
	var streams [3]net.Conn
	for i := range streams {
		if streams[i], err = session.Open(); err != nil {
			return nil, err
		}
	}
	var id uint32
	if err := rpc.NewClient(streams[0]).Call("Dispenser.Dispense", serviceName, &id); err != nil {
		return nil, err
	}
	// This one is for net/rpc calls. There are none, but the plugin logs an error if nobody opens it.
	if _, err := openBrokered(session, id); err != nil {
		return nil, err
	}
	return openBrokered(session, streamID)
}

// newSession sets no time limit, since the worker watches the plugin's process and owns the task's timeout.
func newSession(conn io.ReadWriteCloser) (*yamux.Session, error) {
	config := yamux.DefaultConfig()
	config.EnableKeepAlive, config.StreamOpenTimeout, config.ConnectionWriteTimeout = false, 0, math.MaxInt64
	config.LogOutput = io.Discard
	return yamux.Client(conn, config)
}

// openBrokered opens the stream that the plugin's MuxBroker accepts under an id, which it echoes.
func openBrokered(session *yamux.Session, id uint32) (net.Conn, error) {
	stream, err := session.Open()
	if err != nil {
		return nil, err
	}
	if err := binary.Write(stream, binary.LittleEndian, id); err != nil {
		return nil, err
	}
	return stream, binary.Read(stream, binary.LittleEndian, &id)
}
