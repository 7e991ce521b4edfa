//go:build linux

// Package sandbox tests what confined tasks can and cannot do, and their limits.
// Each guard is tried only on files, variables, servers and processes that its
// test made, and the same step is shown to work without the sandbox.
package sandbox

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	seccomp "github.com/elastic/go-seccomp-bpf"
	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/test/internal/harness"
)

// kernel is what nadle finds. The lesser ones exist in a user namespace of the test's own.
type kernel string

const (
	full    kernel = "full"
	weaker  kernel = "without-namespaces"
	useless kernel = "without-anything"

	// awkward has namespaces, but a temporary folder that cannot be an overlay's upper layer.
	awkward kernel = "without-attributes"
	// inMemory has namespaces, and a tmpfs as its temporary folder.
	inMemory kernel = "without-disk"

	// ordinary is a user id that nothing else has.
	ordinary = 54321
	wrapper  = "__kernel"
)

func TestMain(m *testing.M) {
	if len(os.Args) > 2 && os.Args[1] == wrapper {
		if err := pretend(kernel(os.Args[2]), os.Args[3:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(99)
		}
		return
	}
	m.Run()
}

// pretend runs a command on a lesser kernel, or for the full one checks that namespaces are of use.
func pretend(k kernel, command []string) error {
	if ids, _ := os.ReadFile("/proc/self/uid_map"); !strings.HasSuffix(strings.TrimSpace(string(ids)), " 1") {
		return errors.New("this is not the test's own namespace")
	}
	if k == full {
		return errors.Join(unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""),
			unix.Mount("proc", "/proc", "proc", 0, ""))
	}
	if kind := map[kernel]string{awkward: "ramfs", inMemory: "tmpfs"}[k]; kind != "" {
		err := errors.Join(unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""),
			unix.Mount(kind, os.TempDir(), kind, 0, ""))
		if err != nil {
			return err
		}
		return syscall.Exec(command[0], command, os.Environ())
	}
	// Each user namespace has its own value of this.
	if err := os.WriteFile("/proc/sys/user/max_user_namespaces", []byte("0"), 0); err != nil {
		return err
	}
	if k == useless {
		if err := seccomp.LoadFilter(seccomp.Filter{NoNewPrivs: true, Flag: seccomp.FilterFlagTSync, Policy: seccomp.Policy{
			DefaultAction: seccomp.ActionAllow,
			Syscalls:      []seccomp.SyscallGroup{{Action: seccomp.ActionErrno, Names: []string{"landlock_create_ruleset"}}},
		}}); err != nil {
			return err
		}
	}
	return syscall.Exec(command[0], command, os.Environ())
}

func inOwnNamespace(command *exec.Cmd, k kernel, uid, gid int) {
	command.Args = append([]string{"test", wrapper, string(k), command.Path}, command.Args[1:]...)
	command.Path = "/proc/self/exe"
	sys := command.SysProcAttr
	sys.Cloneflags, sys.AmbientCaps = unix.CLONE_NEWUSER, []uintptr{unix.CAP_SYS_RESOURCE}
	if k == awkward || k == inMemory {
		sys.Cloneflags, sys.AmbientCaps = unix.CLONE_NEWUSER|unix.CLONE_NEWNS, []uintptr{unix.CAP_SYS_ADMIN}
	}
	sys.UidMappings = []syscall.SysProcIDMap{{ContainerID: uid, HostID: uid, Size: 1}}
	sys.GidMappings = []syscall.SysProcIDMap{{ContainerID: gid, HostID: gid, Size: 1}}
	sys.GidMappingsEnableSetgroups = sys.Credential != nil
}

var namespaces = sync.OnceValue(func() error {
	probe := exec.Command("/bin/true")
	probe.SysProcAttr = new(syscall.SysProcAttr)
	inOwnNamespace(probe, full, os.Getuid(), os.Getgid())
	probe.SysProcAttr.Cloneflags |= unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWNET
	probe.SysProcAttr.AmbientCaps = []uintptr{unix.CAP_SYS_ADMIN}
	return probe.Run()
})

const manifest = `-- package.json --
{ "name": "hold", "type": "module" }
`

// inYAML opens a config that takes the place of the prelude. It spares a test that is not about configs
// the start of Node on each run.
const inYAML = "-- nadle.config.yaml --\n"

const prelude = `-- nadle.config.mjs --
import fs from "node:fs";
import { execSync, spawn } from "node:child_process";
import { tasks, configure, use, goTask, CopyTask, DeleteTask, DownloadTask,
  ExecTask, NpmTask, PnpmTask, Inputs, Outputs } from "nadle";

const sh = (name, script, config) => tasks.register(name, {
  run: ExecTask, options: { command: "sh", args: ["-ec", script] }, ...config
});
const fn = (name, run, config) => tasks.register(name, { run, ...config });
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
`

// project has a folder beside it, ../outside, that holds a secret.
type project struct {
	*harness.Project
	t      testing.TB
	kernel kernel
	// demoted runs nadle as an ordinary user, where the test is root.
	demoted bool
}

func newProject(t testing.TB, config string) *project {
	t.Helper()
	if !strings.HasPrefix(config, inYAML) {
		config = prelude + config
	}
	p := &project{Project: harness.NewProject(t, manifest+config), t: t, kernel: full}
	p.Write("../outside/secret", "pearls\n")
	p.Setenv("NO_COLOR", "1")
	return p
}

// confinable is newProject for a test that needs a sandbox.
func confinable(t testing.TB, config string) *project {
	t.Helper()
	if err := namespaces(); err != nil {
		t.Skipf("this kernel has no usable user namespaces: %v", err)
	}
	return newProject(t, config)
}

func (p *project) on(k kernel) *project {
	if version, _ := ll.LandlockGetABIVersion(); k == weaker && version < 6 {
		p.t.Skipf("this kernel's Landlock has version %d, and the test needs 6", version)
	}
	p.kernel = k
	return p
}

// asEachUser runs test as the user that we are, and if that is root as an ordinary one too.
func asEachUser(t *testing.T, config string, test func(t *testing.T, p *project)) {
	t.Helper()
	t.Parallel()
	t.Run("own user", func(t *testing.T) { test(t, confinable(t, config)) })
	if os.Getuid() == 0 {
		t.Run("ordinary user", func(t *testing.T) {
			p := confinable(t, config)
			p.demoted = true
			// The built binary may lie where only root can look.
			p.sh(`cp "$(command -v nadle)" ../nadle`)
			p.Use(p.Path("../nadle"))
			test(t, p)
		})
	}
}

func (p *project) sh(script string) string {
	p.t.Helper()
	return p.Shell("set -e\n"+script).Expect(p.t, 0).Stdout
}

func (p *project) command(line string) *exec.Cmd {
	p.t.Helper()
	command := p.Command(strings.Fields(line)...)
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	uid, gid := os.Getuid(), os.Getgid()
	if p.demoted {
		uid, gid = ordinary, ordinary
		p.sh(fmt.Sprintf("find .. ! -user %[1]d -exec chown -h %[1]d:%[1]d {} +", ordinary))
		command.SysProcAttr.Credential = &syscall.Credential{Uid: ordinary, Gid: ordinary}
	}
	if p.kernel != full {
		inOwnNamespace(command, p.kernel, uid, gid)
	}
	return command
}

func (p *project) start(line string) *harness.Process { return p.StartCommand(p.command(line)) }

// run returns stdout and then stderr, and checks that no sandbox has left its folder behind.
func (p *project) run(code int, line string) string {
	p.t.Helper()
	result := p.start(line).Wait().Expect(p.t, code)
	if left := p.scratch(); len(left) > 0 {
		p.t.Errorf("nadle %s left %v", line, left)
	}
	return result.Stdout + result.Stderr
}

func (p *project) scratch() []string {
	left, _ := filepath.Glob(p.Path("../home/nadle-sandbox-*"))
	return left
}

func (p *project) has(names ...string) {
	p.t.Helper()
	for _, name := range names {
		if !p.Exists(name) {
			p.t.Errorf("%s is missing", name)
		}
	}
}

func (p *project) lacks(names ...string) {
	p.t.Helper()
	for _, name := range names {
		if p.Exists(name) {
			p.t.Errorf("%s exists", name)
		}
	}
}

func (p *project) holds(name, content string) {
	p.t.Helper()
	if got := p.Read(name); got != content {
		p.t.Errorf("%s holds %q, not %q", name, got, content)
	}
}

// survivors returns the processes that have the project as their working directory.
// A number that a task notes would be one of its own PID namespace.
func (p *project) survivors() (pids []string) {
	links, _ := filepath.Glob("/proc/[0-9]*/cwd")
	for _, link := range links {
		if dir, _ := os.Readlink(link); dir == p.Dir {
			pids = append(pids, filepath.Base(filepath.Dir(link)))
		}
	}
	return pids
}
