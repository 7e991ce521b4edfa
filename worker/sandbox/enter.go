package sandbox

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

// The argument after process.Role is roleEnter, or roleConfined after the exec that Landlock needs. A program to run
// may follow.
const (
	roleEnter    = "sandbox"
	roleConfined = "confined"
	// roleObserving follows the exec that a nested worker needs in order to observe.
	roleObserving = "observing"
)

// Main runs a process that Start launched, given its arguments after process.Role. Once confined it calls serve, with
// the connection as stdin and stdout.
func Main(args []string, serve func() int) int {
	conn := os.NewFile(connFD, "conn")
	if args[0] == roleObserving {
		if forbidTracing() != nil {
			return 1
		}
		return serveOn(conn, serve)
	}
	var p plan
	descriptors, err := []int(nil), error(nil)
	if args[0] != roleConfined {
		descriptors, err = enter(conn, &p, args[1:])
	}
	answer := report{Landlock: landlockVersion()}
	if err = errors.Join(err, forbidTracing()); err != nil {
		answer.OfKernel = isKernelError(err)
		answer.Error = fmt.Sprintf("%.2000s", err)
	}
	if sendReport(conn, answer, descriptors) != nil || err != nil {
		return 1
	}
	if len(args) > 1 {
		return runProgram(conn, args[1:])
	}
	if p.Observed {
		// Each thread has a Landlock domain of its own so far, and may not read the memory of another one's children.
		_ = syscall.Exec(self, []string{os.Args[0], process.Role, roleObserving}, os.Environ())
		// Without that, the task runs all the same, and is not saved.
	}
	return serveOn(conn, serve)
}

const self = "/proc/self/exe"

func serveOn(conn *os.File, serve func() int) int {
	if errors.Join(unix.Dup2(connFD, 0), unix.Dup2(connFD, 1), conn.Close(), unix.SetNonblock(1, true)) != nil {
		return 1
	}
	// Stdin and stdout are one non-blocking socket, so stdout needs a new File that waits in Go's poller. The old one
	// would close descriptor 1 if it were collected.
	defer runtime.KeepAlive(os.Stdout)
	os.Stdout = os.NewFile(1, "conn")
	return serve()
}

// enter confines this process. With namespaces, it returns descriptors of the overlay's upper layer and the tmpfs,
// and then that of openPortLine if the plan asks for it.
func enter(conn *os.File, p *plan, program []string) (descriptors []int, err error) {
	if err := closeInherited(); err != nil {
		return nil, err
	}
	frame, err := protocol.NewReader(conn).Read()
	if err == nil {
		err = frame.Decode(p)
	}
	if err != nil {
		return nil, err
	}
	os.Clearenv()
	for _, pair := range p.Env {
		name, value, _ := strings.Cut(pair, "=")
		_ = os.Setenv(name, value) // What cannot be set is not inherited.
	}
	if !p.Namespaces {
		return nil, enterLandlock(*p, append([]string{os.Args[0], process.Role, roleConfined}, program...))
	}
	if descriptors, err = enterNamespaces(*p); err != nil || !p.Relay {
		return descriptors, err
	}
	line, err := openPortLine()
	return append(descriptors, line), err
}

// closeInherited closes the descriptors that came from whoever started nadle, such as the 7 of "nadle 7<file". They
// lead out of any sandbox. All that this process has opened itself is close-on-exec, and nothing inherited can be.
func closeInherited() error {
	open, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		return fmt.Errorf("cannot list its open files: %w", err)
	}
	for _, entry := range open {
		fd, _ := strconv.Atoi(entry.Name())
		flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0)
		if fd > connFD && err == nil && flags&unix.FD_CLOEXEC == 0 {
			_ = unix.Close(fd) // It is closed even after an error.
		}
	}
	return nil
}

func sendReport(conn *os.File, answer report, descriptors []int) error {
	text, err := json.Marshal(answer)
	if err != nil {
		return err
	}
	var rights []byte
	if len(descriptors) > 0 {
		rights = unix.UnixRights(descriptors...)
	}
	err = unix.Sendmsg(connFD, text, rights, nil, 0)
	for _, fd := range descriptors {
		_ = unix.Close(fd) // It leads out of the sandbox.
	}
	if err != nil {
		return err
	}
	_, err = conn.Read(make([]byte, 1))
	return err
}

// runProgram runs a program until it or the connection ends, and then kills its descendants.
func runProgram(conn *os.File, program []string) int {
	unix.CloseOnExec(connFD)
	process.AdoptOrphans()
	defer process.Kill(nil, func(process.Info) bool { return false })
	path, err := process.LookPath(program[0], "/", os.Environ())
	var child *process.Child
	if err == nil {
		child, err = process.Spawn(process.Spec{
			Path: path, Args: program, Env: os.Environ(),
			Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}, OnOurDeath: syscall.SIGKILL,
		})
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	go func() {
		_, _ = conn.Read(make([]byte, 1)) // Nothing more is sent, so this waits for the end.
		child.Kill()
	}()
	<-child.Exited()
	if child.Status().Signal != 0 {
		return 1
	}
	return child.Status().Code
}
