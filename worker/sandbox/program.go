package sandbox

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/policy"
	"github.com/nadle-go/nadle/worker/process"
)

// maxStderr is how much of a program's stderr is kept.
const maxStderr = 8 << 10

// Git runs git in root, inside a sandbox, since a repository's own settings can
// name programs. It returns git's stdout; the error is what git said.
func Git(ctx context.Context, root string, allowed protocol.Allowance, args ...string) (string, error) {
	p := policy.For(policy.Repository(root), protocol.Options{Sandbox: &protocol.Allowance{Read: allowed.Read}}, nil)
	// The user's own list of safe folders is hidden, and the sandbox does its job.
	output, _, err := run(ctx, p, slices.Concat([]string{"git", "-C", root, "-c", "safe.directory=*"}, args))
	return output, err
}

// Checks tries a sandbox on the project, and says what this machine supports.
func Checks(ctx context.Context, root string) []protocol.Check {
	p := policy.For(root, protocol.Options{Sandbox: new(protocol.Allowance)}, nil)
	_, s, err := run(ctx, p, []string{"/bin/sh", "-c", ":"})
	if err != nil {
		return []protocol.Check{{Status: protocol.CheckError, Message: err.Error()}}
	}
	const works = "Sandbox: user, mount, PID and network namespaces work, with the project as an overlay."
	checks := []protocol.Check{
		{Status: protocol.CheckOK, Message: works},
		{Status: protocol.CheckOK, Message: fmt.Sprintf("Sandbox: Landlock has version %d.", s.landlock)},
	}
	if s.Weaker != "" {
		checks[0] = protocol.Check{Status: protocol.CheckWarning, Message: s.Warning()}
	}
	if s.landlock == 0 {
		checks[1].Status = protocol.CheckWarning
		checks[1].Message = "Sandbox: Landlock is off, so the namespaces confine alone."
	}
	return checks
}

// run runs a program in a sandbox that keeps nothing, and returns its stdout.
func run(ctx context.Context, p *policy.Policy, program []string) (string, *Sandbox, error) {
	self, err := process.Executable()
	if err != nil {
		return "", nil, err
	}
	var (
		started *exec.Cmd
		stdout  bytes.Buffer
		stderr  stderrHead
	)
	wait := func() (err error) {
		if started != nil {
			err, started = started.Wait(), nil
		}
		return err
	}
	defer func() { _ = wait() }() // One that is left has reported its failure.
	launch := func(args []string, conn *os.File, adjust func(*syscall.SysProcAttr)) error {
		_ = wait()
		command := exec.Command(self, slices.Concat(args, program)...)
		command.Env, command.ExtraFiles, command.Stdout, command.Stderr = []string{}, []*os.File{conn}, &stdout, &stderr
		command.SysProcAttr, command.WaitDelay = new(syscall.SysProcAttr), time.Second
		adjust(command.SysProcAttr)
		err := command.Start()
		if err == nil {
			started = command
		}
		return err
	}
	s, err := Start(ctx, Request{Policy: p, Launch: launch})
	if err != nil {
		return "", nil, err
	}
	defer s.Close()
	defer context.AfterFunc(ctx, func() { _ = s.Line.Close() })()
	if err = wait(); err != nil && len(stderr) > 0 {
		err = errors.New(strings.TrimSpace(string(stderr)))
	}
	return stdout.String(), s, err
}

// stderrHead keeps the start of what is written to it.
type stderrHead []byte

func (c *stderrHead) Write(data []byte) (int, error) {
	*c = append(*c, data[:min(len(data), maxStderr-len(*c))]...)
	return len(data), nil
}
