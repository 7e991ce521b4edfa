package pool

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/gohost"
	"github.com/nadle-go/nadle/worker/process"
	"github.com/nadle-go/nadle/worker/supervise"
)

// The program runs in three roles. A worker only supervises, so that it survives
// whatever a function does to its host.
const (
	roleVariable = "NADLE_POOL_ROLE"
	roleWorker   = "worker"
	roleHost     = "host"
	// hostFD is a host's connection to its worker.
	hostFD = 3
)

type function func(ctx context.Context, args json.RawMessage) (json.RawMessage, error)

var (
	functions sync.Map
	// served is true once Main has returned.
	served atomic.Bool
)

// Register makes fn available under name. Its argument and result travel as JSON.
// Register every function before calling [Main]. A name may be used once.
func Register[Args, Result any](name string, fn func(context.Context, Args) (Result, error)) {
	if served.Load() {
		panic("pool: Register called after Main, so no worker would know " + name)
	}
	call := function(func(ctx context.Context, raw json.RawMessage) (json.RawMessage, error) {
		var args Args
		if err := json.Unmarshal(raw, &args); err != nil {
			return nil, fmt.Errorf("invalid arguments: %w", err)
		}
		result, err := fn(ctx, args)
		if err != nil {
			return nil, err
		}
		return json.Marshal(result)
	})
	if _, taken := functions.LoadOrStore(name, call); taken {
		panic("pool: " + name + " is registered twice")
	}
}

// Main returns at once in the program that the user started. In a process that a
// pool started, it serves calls and never returns. Call it early in main (or
// TestMain), before anything is printed to stdout or read from stdin.
func Main() {
	role := os.Getenv(roleVariable)
	_ = os.Unsetenv(roleVariable) // It cannot fail on Unix.
	switch role {
	case roleWorker:
		os.Exit(supervise.Serve([]string{"functions"}, new(supervisor).handle))
	case roleHost:
		syscall.CloseOnExec(hostFD)
		_ = gohost.Serve(os.NewFile(hostFD, "worker"), dispatch) // It ends only with the worker.
		os.Exit(1)
	}
	served.Store(true)
}

func dispatch(ctx context.Context, invocation tasks.Invocation, _ *gohost.Caller) (json.RawMessage, error) {
	registered, _ := functions.Load(invocation.Type)
	fn, ok := registered.(function)
	if !ok {
		return nil, fmt.Errorf("the worker did not register %q", invocation.Type)
	}
	return fn(ctx, invocation.Options)
}

// request is the payload of a call's execute frame.
type request struct {
	Name string          `json:"name"`
	Args json.RawMessage `json:"args"`
	// Timeout is in milliseconds.
	Timeout int `json:"timeout"`
}

// supervisor is a worker's state between calls.
type supervisor struct {
	host *gohost.Host
}

func (s *supervisor) handle(ctx context.Context, job *supervise.Job, frame protocol.Frame) protocol.Result {
	value, err := s.call(ctx, job, frame)
	if s.host != nil && !job.Stuck() && (!s.host.Reusable() || job.Oversized(s.host.PID())) {
		job.Retire(s.host.PID())
		s.host = nil
	}
	return protocol.Result{Value: value, Failure: protocol.AsFailure(err)}
}

func (s *supervisor) call(ctx context.Context, job *supervise.Job, frame protocol.Frame) (json.RawMessage, error) {
	var call request
	if err := frame.Decode(&call); err != nil {
		return nil, err
	}
	dir, err := os.Getwd()
	if err != nil {
		return nil, err
	}
	if s.host == nil || !s.host.Reusable() {
		if s.host, err = startHost(ctx, job); err != nil {
			return nil, fmt.Errorf("cannot start a host: %w", err)
		}
	}
	job.Send(protocol.KindStart, protocol.Start{Attempt: 1})
	var value json.RawMessage
	invocation := tasks.Invocation{Type: call.Name, Options: call.Args, WorkingDir: dir, Env: os.Environ()}
	body := func(ctx context.Context) (err error) {
		value, err = s.host.Call(ctx, job, invocation)
		return err
	}
	err = job.Run(ctx, supervise.Attempt{Timeout: call.Timeout, Host: s.host.PID(), Body: body})
	if err != nil {
		return nil, err
	}
	return value, nil
}

func startHost(ctx context.Context, job *supervise.Job) (*gohost.Host, error) {
	self, err := process.Executable()
	if err != nil {
		return nil, err
	}
	ours, theirs, err := process.SocketPair(syscall.SOCK_STREAM)
	if err != nil {
		return nil, err
	}
	conn, err := net.FileConn(ours)
	if err = errors.Join(err, ours.Close()); err != nil {
		return nil, errors.Join(err, theirs.Close())
	}
	var host *gohost.Host
	err = job.Run(ctx, supervise.Attempt{Loading: true, Body: func(context.Context) (err error) {
		env := append(os.Environ(), roleVariable+"="+roleHost)
		host, _, err = gohost.Start(job, tasks.Command{Name: self, Env: env, Files: []*os.File{theirs}})
		return err
	}})
	if err = errors.Join(err, theirs.Close()); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	host.Connect(conn)
	return host, nil
}
