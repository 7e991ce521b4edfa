package plugin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	goplugin "github.com/hashicorp/go-plugin"
	"github.com/hashicorp/go-plugin/runner"

	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/gohost"
)

const (
	// startTimeout is how long a plugin gets to call Serve.
	startTimeout = 30 * time.Second
	exitTimeout  = time.Second
	// longestTempDir leaves room for go-plugin's names within a socket path's 104 bytes.
	longestTempDir = 60
)

// Launch starts the plugin at path on a worker's behalf. Plugins do not call it.
func Launch(c tasks.Context, path string, env []string) (*gohost.Host, error) {
	r := &launcher{c: c, path: path, env: env}
	config := &goplugin.ClientConfig{
		HandshakeConfig:  handshake(),
		Plugins:          goplugin.PluginSet{serviceName: new(service)},
		RunnerFunc:       r.prepare,
		SkipHostEnv:      true,
		StartTimeout:     startTimeout,
		Logger:           hclog.NewNullLogger(),
		UnixSocketConfig: new(goplugin.UnixSocketConfig),
	}
	if len(os.TempDir()) > longestTempDir {
		config.UnixSocketConfig.TempDir = "/tmp"
	}
	stream, err := dial(goplugin.NewClient(config))
	// The one connection is made, so a killed plugin leaves no socket behind.
	_ = os.RemoveAll(r.socketDir)
	if r.process == nil {
		return nil, fmt.Errorf("cannot start the plugin %s: %w", path, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s did not start as a plugin, which calls plugin.Serve: %s", path, r.explain(err))
	}
	r.host.Connect(stream)
	return r.host, nil
}

// launcher is a go-plugin runner that starts the plugin through a tasks.Context.
type launcher struct {
	c    tasks.Context
	path string
	env  []string

	socketDir string
	handshake *os.File
	host      *gohost.Host
	process   tasks.Process
	// killed is true if the process did not end by itself.
	killed bool
}

func (r *launcher) prepare(_ hclog.Logger, command *exec.Cmd, socketDir string) (runner.Runner, error) {
	r.env, r.socketDir = slices.Concat(r.env, command.Env), socketDir
	return r, nil
}

func (r *launcher) Start(context.Context) error {
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	defer writer.Close() // The plugin has its own copy.
	r.handshake = reader
	command := tasks.Command{Name: r.path, Env: r.env, Files: []*os.File{writer}}
	r.host, r.process, err = gohost.Start(r.c, command)
	if err != nil {
		return errors.Join(err, reader.Close())
	}
	go func() {
		<-r.process.Done()
		_ = reader.Close() // A descendant may still hold the other end.
	}()
	return nil
}

// explain returns the process's exit status, or go-plugin's error if we had to kill it.
func (r *launcher) explain(err error) string {
	r.end()
	if r.killed {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return first
	}
	return "it " + r.process.Status().String()
}

// end lets a process that is about to exit do so, and kills any other.
func (r *launcher) end() {
	select {
	case <-r.process.Done():
	case <-time.After(exitTimeout):
		r.killed = true
		r.process.Kill()
		<-r.process.Done()
	}
}

func (r *launcher) Kill(context.Context) error {
	r.end()
	return nil
}

func (r *launcher) Wait(context.Context) error {
	<-r.process.Done()
	return nil
}

func (r *launcher) Name() string                  { return r.path }
func (r *launcher) ID() string                    { return strconv.Itoa(r.process.PID()) }
func (r *launcher) Stdout() io.ReadCloser         { return r.handshake }
func (*launcher) Stderr() io.ReadCloser           { return io.NopCloser(strings.NewReader("")) }
func (*launcher) Diagnose(context.Context) string { return "" }

func (*launcher) PluginToHost(network, address string) (string, string, error) {
	return network, address, nil
}

func (*launcher) HostToPlugin(network, address string) (string, string, error) {
	return network, address, nil
}
