package script_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/tools/txtar"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/builtin"
	"github.com/nadle-go/nadle/tasks/script"
)

// services stands in for a worker. It records output, but for the info level, as lines of "channel:text".
type services struct {
	mu       sync.Mutex
	output   strings.Builder
	progress []protocol.Progress
	printed  chan struct{}
}

func (s *services) Print(channel protocol.Channel, data []byte) {
	if channel == protocol.ChannelInfo {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	name := []string{"out", "err", "command", "error", "warn", "log", "info", "debug"}[channel]
	for line := range strings.Lines(string(data)) {
		s.output.WriteString(name + ":" + line)
	}
	select {
	case s.printed <- struct{}{}:
	default:
	}
}

func (s *services) take() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.output.Reset()
	return s.output.String()
}

func (s *services) Progress(progress protocol.Progress)      { s.progress = append(s.progress, progress) }
func (s *services) Flush()                                   { s.Print(protocol.ChannelDebug, []byte("flush\n")) }
func (s *services) SaveCheckpoint(json.RawMessage) error     { return errors.New("the disk is full") }
func (s *services) LoadCheckpoint() (json.RawMessage, error) { return nil, nil }

func (s *services) Prompt(_ context.Context, question string) (string, error) {
	return strings.ToUpper(question), nil
}

func (s *services) Invoke(ctx context.Context, c tasks.Context, invocation tasks.Invocation) error {
	if invocation.Plugin != "" {
		tasks.Logf(c, protocol.ChannelLog, "%s %s %s", invocation.Plugin, invocation.Type, invocation.Options)
		return nil
	}
	return builtin.Run(ctx, c, invocation)
}

func (s *services) Start(command tasks.Command) (tasks.Process, error) {
	cmd := exec.Command(command.Name, command.Args...)
	cmd.Dir, cmd.Env, cmd.ExtraFiles = command.Dir, command.Env, command.Files
	p := &process{cmd: cmd, print: command.Print, done: make(chan struct{}), pipes: map[protocol.Channel]*os.File{}}
	var ends []*os.File
	for _, channel := range []protocol.Channel{protocol.ChannelStdout, protocol.ChannelStderr} {
		reader, writer, err := os.Pipe()
		if err != nil {
			return nil, err
		}
		defer writer.Close()
		p.pipes[channel], ends = reader, append(ends, writer)
	}
	cmd.Stdout, cmd.Stderr = ends[0], ends[1]
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	for channel := range p.pipes {
		go p.pump(channel, true)
	}
	go func() {
		_ = cmd.Wait()
		p.Drain()
		close(p.done)
	}()
	return p, nil
}

type process struct {
	cmd   *exec.Cmd
	print func(protocol.Channel, []byte)
	pipes map[protocol.Channel]*os.File
	mu    sync.Mutex
	done  chan struct{}
}

func (p *process) pump(channel protocol.Channel, follow bool) {
	available := func(fd uintptr) bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		var buffer [4096]byte
		for {
			n, err := syscall.Read(int(fd), buffer[:])
			if n <= 0 {
				return err == nil
			}
			p.print(channel, buffer[:n])
		}
	}
	raw, _ := p.pipes[channel].SyscallConn()
	if follow {
		_ = raw.Read(available)
	} else {
		_ = raw.Control(func(fd uintptr) { available(fd) })
	}
}

func (p *process) Drain() {
	// The wrong order for a task that writes to stdout first, unless the host syncs between the two.
	p.pump(protocol.ChannelStderr, false)
	p.pump(protocol.ChannelStdout, false)
}

func (p *process) PID() int              { return p.cmd.Process.Pid }
func (p *process) Done() <-chan struct{} { return p.done }

func (p *process) Kill() {
	_ = p.cmd.Process.Kill()
	<-p.done
}

func (p *process) Status() tasks.Status {
	if status, _ := p.cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		return tasks.Status{Signal: status.Signal()}
	}
	return tasks.Status{Code: p.cmd.ProcessState.ExitCode()}
}

// project is a folder whose every nadle.config.ts is a workspace's, in the archive's order.
type project struct {
	*services
	t      testing.TB
	root   string
	load   protocol.Load
	loaded *protocol.Loaded
	host   *script.Host
}

func newProject(t testing.TB, archive string) *project {
	root, err := filepath.EvalSymlinks(t.TempDir())
	check.NoError(t, err)
	p := &project{services: &services{printed: make(chan struct{}, 1)}, t: t, root: root, load: protocol.Load{Root: root}}
	for _, file := range txtar.Parse([]byte(archive)).Files {
		p.write(file.Name, string(file.Data))
	}
	return p
}

// config is a project whose one config has the nadle module's exports in scope.
func config(t testing.TB, body string) *project {
	return newProject(t, "-- nadle.config.ts --\n"+
		`import fs from "node:fs"; `+
		`import { tasks, configure, use, defineTask, goTask, Inputs, ExecTask, DeleteTask } from "nadle";`+body)
}

func (p *project) write(name, content string) {
	path := filepath.Join(p.root, name)
	check.NoError(p.t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o644)))
	if filepath.Base(name) == "nadle.config.ts" {
		id := strings.ReplaceAll(filepath.Dir(name), "/", ":")
		if id == "." {
			id = protocol.RootWorkspace
		}
		p.load.Workspaces = append(p.load.Workspaces, protocol.WorkspaceConfig{ID: id, Path: filepath.Dir(name), File: path})
	}
}

func (p *project) start(bundle json.RawMessage) {
	p.t.Helper()
	host, err := script.Start(p.t.Context(), p.services, p.root, os.Environ(), bundle)
	check.NoError(p.t, err)
	p.t.Cleanup(host.Kill)
	p.host = host
}

func (p *project) tryLoad() error {
	p.t.Helper()
	bundle, err := script.Bundle(p.load)
	check.NoError(p.t, err)
	p.start(bundle)
	p.loaded, err = p.host.Load(p.t.Context(), p.services)
	return err
}

func (p *project) mustLoad() *project {
	p.t.Helper()
	if err := p.tryLoad(); err != nil {
		p.t.Fatalf("%v\n%s\n%s", err, protocol.AsFailure(err).Stack, p.take())
	}
	return p
}

func (p *project) call(name string) script.Call {
	p.t.Helper()
	for _, task := range p.loaded.Tasks {
		if task.ID == name || task.ID == "root:"+name {
			return script.Call{Task: task, WorkingDir: p.root, Env: append(os.Environ(), task.Env...), Columns: 80}
		}
	}
	p.t.Fatalf("no task %s", name)
	return script.Call{}
}

// run makes an attempt, on a new host if need be, and returns its output and then its error.
func (p *project) run(name string) string {
	p.t.Helper()
	if !p.host.Reusable() {
		p.host.Kill()
		p.start(p.loaded.Bundle)
	}
	err := p.host.Run(p.t.Context(), p.services, p.call(name))
	output := p.take()
	if err != nil {
		output += fmt.Sprintf("failed:%v\n", err)
	}
	return strings.ReplaceAll(output, p.root, "ROOT")
}

func (p *project) expect(name string, lines ...string) {
	p.t.Helper()
	if got, want := strings.TrimSuffix(p.run(name), "\n"), strings.Join(lines, "\n"); got != want {
		p.t.Errorf("task %s gave\n%s\nwant\n%s", name, got, want)
	}
}
