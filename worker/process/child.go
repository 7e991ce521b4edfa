// Package process starts processes and accounts for all that they start. Its names are exported only for this module.
//
// Invariants:
//   - Every child leads a session of its own, so it has no controlling terminal,
//     and no process group below us holds a process that is not below us.
//   - Only descendants of this process are ever signaled.
//   - A child from Spawn is reaped by its own goroutine. Reap takes only orphans.
package process

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/subpath"
	"github.com/nadle-go/nadle/tasks"
)

// Role is the first argument that makes the binary a worker.
const Role = "__worker"

// spawned holds the children of Spawn. It is locked across a fork, so that a child that exits at once is never taken
// for an orphan.
var spawned = struct {
	sync.Mutex
	pids map[int]bool
}{pids: map[int]bool{}}

// Spec describes a child to start.
type Spec struct {
	// Path is the program, and Args its whole argument list.
	Path  string
	Args  []string
	Env   []string
	Dir   string
	Files []*os.File
	// OnOurDeath is the signal that the child gets if this process dies. Linux only.
	OnOurDeath syscall.Signal
	// Adjust, if set, adds to the child's attributes.
	Adjust func(*syscall.SysProcAttr)
}

// Child is a started process.
type Child struct {
	process *os.Process
	exited  chan struct{}
	status  tasks.Status
	peak    int64
}

// Spawn starts a child in a new session.
func Spawn(spec Spec) (*Child, error) {
	sys := attributes(spec)
	if spec.Adjust != nil {
		spec.Adjust(sys)
	}
	spawned.Lock()
	defer spawned.Unlock()
	defer useInheritedSlack()()
	process, err := os.StartProcess(spec.Path, spec.Args, &os.ProcAttr{
		Dir:   spec.Dir,
		Env:   Environment(spec.Env),
		Files: spec.Files,
		Sys:   sys,
	})
	if err != nil {
		return nil, err
	}
	spawned.pids[process.Pid] = true
	noteSession(process.Pid)
	child := &Child{process: process, exited: make(chan struct{})}
	go child.wait()
	return child, nil
}

func (c *Child) wait() {
	// Should the wait itself fail, the child must not pass for a success.
	c.status.Code = -1
	awaitExit(c.process.Pid)
	if state, err := c.process.Wait(); err == nil {
		if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
			c.status = tasks.Status{Signal: status.Signal()}
		} else {
			c.status = tasks.Status{Code: state.ExitCode()}
		}
		if usage, ok := state.SysUsage().(*syscall.Rusage); ok {
			c.peak = usage.Maxrss * maxRSSUnit
		}
	}
	spawned.Lock()
	delete(spawned.pids, c.process.Pid)
	spawned.Unlock()
	close(c.exited)
}

// PID returns the child's process id.
func (c *Child) PID() int { return c.process.Pid }

// Exited is closed once the child has ended and was reaped.
func (c *Child) Exited() <-chan struct{} { return c.exited }

// Status is valid after Exited.
func (c *Child) Status() tasks.Status { return c.status }

// Peak is the largest resident size, in bytes, of the child or of a descendant
// that it waited for. It is valid after Exited.
func (c *Child) Peak() int64 { return c.peak }

// Terminate asks the child to end, even if it was stopped.
func (c *Child) Terminate() { c.signal(syscall.SIGTERM) }

// Hangup is Terminate with SIGHUP, on which a worker gives its task no time to clean up.
func (c *Child) Hangup() { c.signal(syscall.SIGHUP) }

func (c *Child) signal(signal syscall.Signal) {
	_ = c.process.Signal(signal) // It may have ended already.
	_ = c.process.Signal(syscall.SIGCONT)
}

// Kill ends the child alone, and waits for that.
func (c *Child) Kill() {
	if err := c.process.Kill(); err == nil || errors.Is(err, os.ErrProcessDone) {
		<-c.exited
	}
}

// Executable returns a path that runs the same program as this process, even if
// a task has replaced or removed its file.
func Executable() (string, error) {
	const link = "/proc/self/exe"
	path, err := os.Executable()
	running, noLink := os.Stat(link)
	if noLink != nil {
		return path, err
	}
	if stored, err := os.Stat(path); err == nil && os.SameFile(stored, running) {
		return path, nil
	}
	return link, nil
}

// SocketPair returns two connected Unix sockets of the given type.
func SocketPair(socketType int) (*os.File, *os.File, error) {
	// macOS cannot mark them close-on-exec as it makes them.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fds, err := unix.Socketpair(unix.AF_UNIX, socketType, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	unix.CloseOnExec(fds[0])
	unix.CloseOnExec(fds[1])
	return os.NewFile(uintptr(fds[0]), "socket"), os.NewFile(uintptr(fds[1]), "socket"), nil
}

// Environment merges lists of NAME=value, in which the last value for a name
// counts and a NAME alone removes it. The result is never nil.
func Environment(lists ...[]string) []string {
	all := slices.Concat(lists...)
	merged := make([]string, 0, len(all))
	seen := make(map[string]bool, len(all))
	for _, entry := range slices.Backward(all) {
		name, _, set := strings.Cut(entry, "=")
		if !seen[name] && set {
			merged = append(merged, entry)
		}
		seen[name] = true
	}
	slices.Reverse(merged)
	return merged
}

// LookPath finds a program as a shell would that runs in dir with env.
func LookPath(name, dir string, env []string) (string, error) {
	if strings.Contains(name, "/") {
		return subpath.Resolve(dir, name), nil
	}
	search := "/usr/local/bin:/usr/bin:/bin"
	for _, entry := range env {
		if value, ok := strings.CutPrefix(entry, "PATH="); ok {
			search = value
		}
	}
	for folder := range strings.SplitSeq(search, ":") {
		path := subpath.Resolve(dir, filepath.Join(folder, name))
		if unix.Access(path, unix.X_OK) != nil {
			continue
		}
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			return path, nil
		}
	}
	return "", notFoundError(name)
}

// notFoundError is a program that is not on PATH. It is an fs.ErrNotExist.
type notFoundError string

func (e notFoundError) Error() string { return fmt.Sprintf("%q was not found on PATH", string(e)) }
func (notFoundError) Unwrap() error   { return fs.ErrNotExist }
