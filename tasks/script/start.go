package script

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/script/internal/modules"
)

// bootstrap reads the runtime from descriptor 4 and runs it. Any Node can parse
// it. It also gives the runtime an import(), which code compiled by vm lacks.
const bootstrap = `(function () {
if (parseInt(process.versions.node) < %d) { console.error(process.version); process.exit(1); }
var code = Buffer.alloc(%d), at = 0, n = 1;
while (n && at < code.length) at += n = require("fs").readSync(4, code, at, code.length - at, null);
var main = require("vm").compileFunction(String(code), ["require", "nativeImport"], { filename: "nadle:host" });
main(require, eval("(url) => import(url)"));
})()`

// Start starts a host in dir and waits until it is ready. env should not hold
// the configs' own changes, or the configs would make them a second time.
func Start(ctx context.Context, c tasks.Context, dir string, env []string, encoded json.RawMessage) (*Host, error) {
	h := &Host{hello: make(chan struct{}), served: make(chan struct{}), idle: make(chan bool, 1)}
	if err := json.Unmarshal(encoded, &h.bundle); err != nil || h.bundle.Version != bundleVersion {
		return nil, errors.New("the configs' bundle is damaged or comes from another version of nadle")
	}
	if err := h.launch(c, dir, env); err != nil {
		return nil, err
	}
	go h.serve()
	select {
	case <-h.hello:
		return h, nil
	case <-ctx.Done():
		h.Kill()
		return nil, context.Cause(ctx)
	case <-h.process.Done():
		return nil, h.startFailure(ctx, c, dir, env)
	}
}

func (h *Host) launch(c tasks.Context, dir string, env []string) error {
	theirJobs, jobs, err := os.Pipe()
	if err != nil {
		return err
	}
	defer theirJobs.Close()
	requests, theirRequests, err := socketPair()
	if err != nil {
		return errors.Join(err, jobs.Close())
	}
	defer theirRequests.Close()
	closeOurs := func() {
		_ = jobs.Close()
		_ = requests.Close()
	}
	h.process, err = c.Start(tasks.Command{
		Name:     "node",
		Args:     []string{"-e", fmt.Sprintf(bootstrap, modules.MinimumNode, len(h.bundle.Runtime))},
		Env:      env,
		Dir:      dir,
		Files:    []*os.File{theirJobs, theirRequests},
		Print:    h.print,
		Resident: true,
	})
	if err != nil {
		closeOurs()
		return nodeFailure("it could not be started: %v", err)
	}
	h.jobs, h.requests = protocol.NewWriter(jobs), requests
	go func() {
		<-h.process.Done()
		closeOurs()
	}()
	return nil
}

// socketPair returns our end, which Close interrupts, and a blocking one for the host.
func socketPair() (ours, theirs *os.File, err error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		return nil, nil, os.NewSyscallError("socketpair", err)
	}
	syscall.CloseOnExec(pair[0])
	syscall.CloseOnExec(pair[1])
	if err := syscall.SetNonblock(pair[0], true); err != nil {
		return nil, nil, errors.Join(err, syscall.Close(pair[0]), syscall.Close(pair[1]))
	}
	return os.NewFile(uintptr(pair[0]), "host"), os.NewFile(uintptr(pair[1]), "worker"), nil
}

func nodeFailure(format string, args ...any) *protocol.Failure {
	return protocol.Failf(protocol.NadleError, "Node.js %d or later is needed to run the configs, but %s",
		modules.MinimumNode, fmt.Sprintf(format, args...))
}

// startFailure explains a process that ended before it said hello.
func (h *Host) startFailure(ctx context.Context, c tasks.Context, dir string, env []string) error {
	printed := h.tail.String()
	for _, version := range []string{printed, nodeVersion(ctx, c, dir, env)} {
		major, _, _ := strings.Cut(strings.TrimPrefix(version, "v"), ".")
		if number, err := strconv.Atoi(major); err == nil && number < modules.MinimumNode {
			return nodeFailure("the node on PATH is %s.", version)
		}
	}
	cause := fmt.Sprintf("the node on PATH %s as it started.\n%s", h.process.Status(), printed)
	return nodeFailure("%s", strings.TrimSpace(cause))
}

func nodeVersion(ctx context.Context, c tasks.Context, dir string, env []string) string {
	var output tail
	process, err := c.Start(tasks.Command{
		Name: "node", Args: []string{"--version"}, Env: env, Dir: dir, Merged: true,
		Print: func(_ protocol.Channel, data []byte) { output.add(data) },
	})
	if err != nil {
		return ""
	}
	select {
	case <-process.Done():
	case <-ctx.Done():
		process.Kill()
	}
	return output.String()
}
