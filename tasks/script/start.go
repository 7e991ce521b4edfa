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
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/awake"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/tasks/script/internal/modules"
)

// bootstrap reads the length of the runtime and then its text from descriptor 4, and runs it. Any Node can parse
// it. It also gives the runtime an import(), which code compiled by vm lacks.
//
// It removes the traces of "node -e", which would mislead child processes and feature tests. Even so, run() of
// node:test hands this script to its children from Node 24 on. They have a file as their argument, and run that.
const bootstrap = `(function (require) {
var fs = require("fs"), Module = require("module");
function fail(text) { fs.writeSync(2, text + "\n"); process.exit(1); }
function read(size) {
  var data = Buffer.alloc(size), at = 0, n = 1;
  while (n && at < size) at += n = fs.readSync(4, data, at, size - at, null);
  return data;
}
function hide() {
  delete process._eval;
  Module.builtinModules.concat("require", "module", "exports", "__filename", "__dirname").forEach(function (name) {
    if (["process", "console", "crypto"].indexOf(name) < 0) delete globalThis[name];
  });
}
if (parseInt(process.versions.node) < %d) fail(process.version);
// Node sets one of its globals after the script has run.
process.nextTick(hide);
if (process.argv[1]) return process.nextTick(function () {
  process.execArgv = process.execArgv.filter(function (word, i, all) {
    return !/^(-e$|--eval\b)/.test(word) && !/^(-e|--eval)$/.test(all[i - 1]);
  });
  Module.runMain(process.argv[1] = require("path").resolve(process.argv[1]));
});
try {
  var code = read(read(4).readUInt32BE(0));
  var main = require("vm").compileFunction(String(code), ["require", "nativeImport"], { filename: "nadle:host" });
  main(require, eval("(url) => import(url)"));
} catch (error) { fail(String(error)); }
})(require)`

// startTimeout bounds the start of a host. Node waits for good if it cannot create its threads.
const startTimeout = 10 * time.Second

// Start starts a host in dir and waits until it is ready. env should not hold
// the configs' own changes, or the configs would make them a second time.
func Start(ctx context.Context, c tasks.Context, dir string, env []string, encoded json.RawMessage) (*Host, error) {
	return StartWith(ctx, c, dir, env, func() (json.RawMessage, error) { return encoded, nil })
}

// StartWith is Start for a bundle that is yet to be made. It calls makeBundle while Node starts.
func StartWith(
	ctx context.Context, c tasks.Context, dir string, env []string, makeBundle func() (json.RawMessage, error),
) (*Host, error) {
	h := &Host{
		hello: make(chan struct{}), served: make(chan struct{}), idle: make(chan bool, 1), registered: map[taskName]bool{},
	}
	if err := h.launch(c, dir, env); err != nil {
		return nil, err
	}
	encoded, err := makeBundle()
	if err == nil && (json.Unmarshal(encoded, &h.bundle) != nil || h.bundle.Version != bundleVersion) {
		err = errors.New("the configs' bundle is damaged or comes from another version of nadle")
	}
	if err != nil {
		h.Kill()
		return nil, err
	}
	go h.serve()
	starting, stop := context.WithCancel(ctx)
	defer stop()
	overdue := make(chan struct{})
	go func() {
		// Under --inspect-brk and --inspect-wait, Node waits for a person.
		if new(awake.Clock).Sleep(startTimeout, starting.Done()) && !strings.Contains(nodeOptions(env), "--inspect-") {
			close(overdue)
		}
	}()
	select {
	case <-overdue:
		h.Kill()
		return nil, h.cannotStart(env, fmt.Sprintf("was not ready after %v", startTimeout))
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
	args := []string{"-e", fmt.Sprintf(bootstrap, modules.MinimumNode)}
	if options := nodeOptions(env); strings.Contains(options, "input-type") || strings.Contains(options, "default-type") {
		// Otherwise --input-type or --experimental-default-type would make the bootstrap an ES module.
		args = append([]string{"--input-type=commonjs"}, args...)
	}
	h.process, err = c.Start(tasks.Command{
		Name:     "node",
		Args:     args,
		Env:      env,
		Dir:      dir,
		Files:    []*os.File{theirJobs, theirRequests},
		Print:    h.print,
		Resident: true,
	})
	if err != nil {
		closeOurs()
		if errors.Is(err, syscall.EAGAIN) {
			return h.cannotStart(env, fmt.Sprintf("could not be started: %v", err))
		}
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
	return h.cannotStart(env, h.process.Status().String()+" as it started")
}

// cannotStart says what Node did and printed, and names the settings that may be the cause.
func (h *Host) cannotStart(env []string, what string) error {
	lines := []string{"Cannot run the configs: the node on PATH " + what + "."}
	if printed := strings.TrimSpace(h.tail.String()); printed != "" {
		lines = append(lines, printed)
	}
	if options := nodeOptions(env); options != "" {
		lines = append(lines, "It ran with NODE_OPTIONS="+options)
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NPROC, &limit) == nil && limit.Cur < lowProcessLimit {
		lines = append(lines, fmt.Sprintf("This user may have only %d processes and threads (ulimit -u).", limit.Cur))
	}
	return protocol.Failf(protocol.NadleError, "%s", strings.Join(lines, "\n"))
}

// lowProcessLimit is below any system's default.
const lowProcessLimit = 1024

func nodeOptions(env []string) (options string) {
	for _, variable := range env {
		if value, found := strings.CutPrefix(variable, "NODE_OPTIONS="); found {
			options = value
		}
	}
	return options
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
	case <-time.After(startTimeout):
		process.Kill()
	case <-process.Done():
	case <-ctx.Done():
		process.Kill()
	}
	return output.String()
}
