// Package sandbox confines a process of this binary under a policy, and afterwards keeps what the policy lets it
// change. docs/reference/sandbox.md says what that protects. Its names are exported only for this module.
//
// Invariants:
//   - No code of the project runs until the confinement is complete.
//   - Only what the kernel lacks leads to the weaker sandbox. Any other trouble is
//     a refusal, so a repository cannot choose its sandbox.
//   - A sandbox's changes are read only once all of its processes are gone, and no
//     link is followed in reading or in keeping them.
package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/process"
)

// Request describes a sandbox.
type Request struct {
	Policy *policy.Policy
	// Outputs may be nil. Files lists those of its bases that name a file.
	Outputs *fileset.Set
	Files   []string
	// Serves holds the ports on which the machine reaches the sandbox, and Reaches those on which it reaches the machine.
	Serves, Reaches []protocol.Port
	// Observed says that the nested worker will observe its task.
	Observed bool
	// Spare, if set, is from an earlier Launch.Prestart with the policy's Network.
	Spare *os.File
	// Launch is called for each process that is tried, unless it was prestarted.
	Launch Launch
}

func (r Request) relays() bool { return !r.Policy.Network && len(r.Serves)+len(r.Reaches) > 0 }

// Launch starts this binary with args, an empty environment, conn as descriptor 3
// and the adjusted attributes.
type Launch func(args []string, conn *os.File, adjust func(*syscall.SysProcAttr)) error

// Prestart starts the process of a later sandbox, which is most of a sandbox's cost, and returns its connection. The
// process knows nothing of the project until it gets its plan.
func (launch Launch) Prestart(network bool) (*os.File, error) {
	return launch.start(func(attributes *syscall.SysProcAttr) { unshare(attributes, network) })
}

func (launch Launch) start(adjust func(*syscall.SysProcAttr)) (*os.File, error) {
	ours, theirs, err := openConn()
	if err != nil {
		return nil, err
	}
	defer theirs.Close()
	if err := launch([]string{process.Role, roleEnter}, theirs, adjust); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	return ours, nil
}

// Sandbox is a confined process's connection and files. The caller ends the process.
type Sandbox struct {
	// Line is the process's stdin and stdout.
	Line *os.File
	// Weaker is empty, or else says why this sandbox has no namespaces.
	Weaker string

	request   Request
	scratch   string
	started   time.Time
	conflicts []string
	// upper holds all that was changed in the project. The weaker sandbox has none.
	upper *os.Root
	// memory is the file system that holds its files in memory. The weaker sandbox has none.
	memory *os.File
	// placeholders were made for the weaker sandbox, which can only be given what exists.
	placeholders []string
	landlock     int
	// relay is nil unless the request relays ports.
	relay *portRelay
}

// plan tells the new process how to confine itself.
type plan struct {
	// Namespaces is false for the weaker sandbox.
	Namespaces     bool
	Root, Scratch  string
	Network, Relay bool
	Observed       bool
	Read, Write    []string
	// ReadOnly paths stay read-only, even inside Write.
	ReadOnly []string
	Links    []policy.Link
	// Home is as in the policy.
	Home []policy.Link
	Env  []string
}

// report is the process's answer to a plan.
type report struct {
	Error string
	// OfKernel is true if the error is the kernel's, and not the plan's.
	OfKernel bool
	// Landlock is the version in force, or 0.
	Landlock int
}

// kernelError is something that the kernel cannot do, or does not let us.
type kernelError struct{ error }

func kernelErrorf(format string, args ...any) error { return kernelError{fmt.Errorf(format, args...)} }

func isKernelError(err error) bool { return errors.As(err, new(kernelError)) }

// noNamespaces remembers why namespaces are not available.
var noNamespaces struct {
	sync.Mutex
	cause string
}

// Start returns once a process is confined. The caller must Close the Sandbox.
func Start(ctx context.Context, request Request) (_ *Sandbox, err error) {
	s := &Sandbox{request: request, Line: request.Spare, started: time.Now()}
	defer func() {
		if err != nil {
			s.Close()
		}
	}()
	if err := request.Policy.Err(); err != nil {
		return nil, err
	}
	if s.scratch, err = makeScratch(request.Policy.Root); err == nil {
		err = s.start(ctx)
	}
	if err == nil {
		err = s.relayPorts()
	}
	if err == nil {
		return s, nil
	}
	if _, isFailure := errors.AsType[*protocol.Failure](err); !isFailure {
		err = policy.Refusef("The sandbox cannot be set up, so nothing was run: %v.", err)
	}
	return nil, err
}

func (s *Sandbox) start(ctx context.Context) error {
	if err := supported(); err != nil {
		return err
	}
	noNamespaces.Lock()
	defer noNamespaces.Unlock()
	if noNamespaces.cause == "" {
		err := s.try(ctx, true)
		if !isKernelError(err) {
			return err
		}
		noNamespaces.cause = err.Error()
	}
	s.Weaker = noNamespaces.cause
	err := s.try(ctx, false)
	if isKernelError(err) {
		return fmt.Errorf("%s, and %w", s.Weaker, err)
	}
	return err
}

// try starts one process, and has it confine itself.
func (s *Sandbox) try(ctx context.Context, namespaces bool) (err error) {
	switch {
	case !namespaces:
		_ = s.Line.Close()
		s.Line, err = s.request.Launch.start(func(*syscall.SysProcAttr) {})
	case s.Line == nil:
		s.Line, err = s.request.Launch.Prestart(s.request.Policy.Network)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok && namespaces {
		if errno == syscall.ENOSPC {
			return kernelErrorf("user namespaces are off or used up (see the sysctl user.max_user_namespaces)")
		}
		if errno != syscall.EAGAIN && errno != syscall.ENOMEM {
			return kernelErrorf("user namespaces are not available (%v)", errno)
		}
	}
	if err != nil {
		return err
	}
	// Finding the toolchain takes about as long as the process needs to start.
	plan, err := s.plan(namespaces)
	if err != nil {
		return err
	}
	conn := s.Line
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	answer, err := s.handshake(plan)
	switch {
	case err != nil:
		return fmt.Errorf("its process did not answer: %w", err)
	case answer.OfKernel:
		return kernelError{errors.New(answer.Error)}
	case answer.Error != "":
		return errors.New(answer.Error)
	}
	s.landlock = answer.Landlock
	return nil
}

func (s *Sandbox) plan(namespaces bool) (plan, error) {
	p := s.request.Policy
	tools := p.Toolchain()
	made := plan{
		Namespaces: namespaces, Root: p.Root, Scratch: s.scratch, Network: p.Network, Relay: s.request.relays(),
		Read: append(expandRoot(p.Read), tools.Paths...), ReadOnly: p.Cache(), Home: p.Home, Observed: s.request.Observed,
		Links: slices.Concat(p.Links, tools.Links),
		Env:   process.Environment(p.Filter(os.Environ()), tools.Env),
	}
	if !namespaces {
		var err error
		made.Write, err = s.grant()
		return made, err
	}
	for _, path := range expandRoot(p.Write) {
		if policy.Within(p.Root, path) {
			continue
		}
		if err := ensureFolder(path); err != nil {
			return made, err
		}
		made.Write = append(made.Write, path)
	}
	return made, nil
}

// expandRoot replaces the root folder, which is the sandbox's own, by what is in it.
func expandRoot(paths []string) (narrower []string) {
	for _, path := range paths {
		if path != "/" {
			narrower = append(narrower, path)
			continue
		}
		entries, _ := os.ReadDir(path) // What we cannot list cannot be allowed.
		for _, entry := range entries {
			if entry.IsDir() && entry.Name() != "proc" && entry.Name() != "dev" {
				narrower = append(narrower, "/"+entry.Name())
			}
		}
	}
	return narrower
}

// ensureFolder makes a folder at path, unless anything is there.
func ensureFolder(path string) error {
	if _, err := os.Lstat(path); err == nil {
		return nil
	}
	return os.MkdirAll(path, 0o777)
}

// makeScratch returns a new, private folder outside the project.
func makeScratch(root string) (scratch string, err error) {
	err = errors.New("there is no temporary folder outside the project")
	for _, parent := range []string{os.TempDir(), "/tmp", "/var/tmp"} {
		if resolved, _ := policy.Trace(parent); filepath.IsAbs(parent) && !policy.Within(root, resolved) {
			if scratch, err = os.MkdirTemp(resolved, "nadle-sandbox-"); err == nil {
				break
			}
		}
	}
	return scratch, err
}

// Stored returns how many bytes of memory the sandbox's files take up.
func (s *Sandbox) Stored() int64 {
	var usage unix.Statfs_t
	if raw, err := s.memory.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.Fstatfs(int(fd), &usage) }) // Once closed, it holds nothing.
	}
	return int64((usage.Blocks - usage.Bfree) * uint64(usage.Bsize))
}

// Close discards what was not kept. The sandbox's processes must be gone.
func (s *Sandbox) Close() {
	s.relay.close()
	_ = s.Line.Close() // Closing a nil File does nothing, unlike a nil Root.
	_ = s.memory.Close()
	if s.upper != nil {
		_ = s.upper.Close()
	}
	s.removePlaceholders()
	if s.scratch == "" {
		return
	}
	// The overlay leaves this without any permission.
	_ = unix.Chmod(filepath.Join(s.scratch, "work", "work"), 0o700)
	if os.RemoveAll(s.scratch) == nil {
		return
	}
	_ = filepath.WalkDir(s.scratch, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700) // If this fails, so does the removal.
		}
		return nil
	})
	_ = os.RemoveAll(s.scratch) // What is left is in the temporary folder.
}
