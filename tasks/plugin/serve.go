package plugin

import (
	"net/rpc"
	"os"
	"os/signal"
	"syscall"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"

	"github.com/nadle-go/nadle/tasks/gohost"
)

const (
	serviceName = "tasks"
	// streamID names the brokered stream on which the calls travel. go-plugin counts
	// its own streams from 1.
	streamID = 1 << 16
	// handshakeFD takes go-plugin's handshake line, which leaves stdout to the tasks.
	handshakeFD = 3
)

func handshake() goplugin.HandshakeConfig {
	return goplugin.HandshakeConfig{ProtocolVersion: 1, MagicCookieKey: "NADLE_PLUGIN", MagicCookieValue: "task-types"}
}

// Serve provides types to the nadle that started this program. Call it from main;
// it does not return. Run by hand, the program says that it is a plugin and exits.
func Serve(types Types) {
	service := &service{types: types, stdout: os.Stdout, stderr: os.Stderr}
	if config := handshake(); os.Getenv(config.MagicCookieKey) == config.MagicCookieValue {
		syscall.CloseOnExec(handshakeFD)
		os.Stdout = os.NewFile(handshakeFD, "handshake")
	}
	goplugin.Serve(&goplugin.ServeConfig{
		HandshakeConfig: handshake(),
		Plugins:         goplugin.PluginSet{serviceName: service},
		Logger:          hclog.New(&hclog.LoggerOptions{Level: hclog.Error, Output: os.Stderr}),
	})
	os.Exit(1)
}

// service is what go-plugin dispenses: the stream for the calls.
type service struct {
	types          Types
	stdout, stderr *os.File
}

func (s *service) Server(broker *goplugin.MuxBroker) (any, error) {
	// go-plugin has replaced these with pipes of its own, which lose the output of a crash.
	os.Stdout, os.Stderr = s.stdout, s.stderr
	// go-plugin ignores SIGINT, which comes only from Ctrl-C at the terminal of an interactive task.
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt)
	go func() {
		<-interrupts
		os.Exit(128 + int(syscall.SIGINT))
	}()
	go func() {
		if stream, err := broker.Accept(streamID); err == nil {
			_ = gohost.Serve(stream, s.types.call) // It ends only with the worker.
		}
		os.Exit(1)
	}()
	return new(rpcStub), nil
}

func (*service) Client(broker *goplugin.MuxBroker, _ *rpc.Client) (any, error) {
	return broker.Dial(streamID)
}

// rpcStub exists because net/rpc refuses to register a value without a method.
type rpcStub struct{}

func (*rpcStub) Ping(struct{}, *struct{}) error { return nil }
