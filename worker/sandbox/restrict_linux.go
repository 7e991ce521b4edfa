//go:build amd64 || arm64

package sandbox

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"unsafe"

	"github.com/landlock-lsm/go-landlock/landlock"
	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
	"kernel.org/pub/linux/libs/security/libcap/psx"

	"github.com/nadle-go/nadle/worker/policy"
)

// leastLandlock is the first version that keeps a file from being truncated.
const leastLandlock = 3

func landlockVersion() int {
	version, err := ll.LandlockGetABIVersion()
	if err != nil {
		return 0
	}
	return version
}

// forbidTracing keeps tasks from tracing this process, and from opening its socket through /proc.
func forbidTracing() error {
	return os.NewSyscallError("prctl", unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0))
}

// restrictAllThreads is the last step into a sandbox with namespaces. These already
// hold, so Landlock and seccomp add what the kernel has of them.
func restrictAllThreads(p plan, kept uint32) error {
	config := landlock.Config{HandledAccessFS: landlock.V5.HandledAccessFS}
	if p.Network {
		config.Scoped = ll.ScopeAbstractUnixSocket
	}
	writable := append([]string{p.Root, privateDir, "/tmp", "/dev"}, p.Write...)
	readable := []string{"/"}
	if p.Observed {
		readable = append(readable, self)
	}
	ruleset, _, err := config.BestEffort().NewRulesetFD(rules(readable, writable)...)
	if err != nil {
		return err
	}
	if err := restrict(psx.Syscall6, ruleset, kept); err != nil {
		return err
	}
	if err := installFilter(commonRules(true)); !errors.Is(err, unix.ENOSYS) && !errors.Is(err, unix.EINVAL) {
		return err
	}
	return nil
}

// enterLandlock confines one thread and then runs this binary anew from it, which
// gives all threads one domain: with one each, they could not signal one another's children.
func enterLandlock(p plan, args []string) error {
	if version := landlockVersion(); version < leastLandlock {
		return kernelErrorf("Landlock is off, or older than in Linux 6.2 (its version is %d)", version)
	}
	home, temporary := filepath.Join(p.Scratch, "home"), filepath.Join(p.Scratch, "tmp")
	err := errors.Join(os.MkdirAll(home, 0o700), os.MkdirAll(temporary, 0o700),
		setHome(p.Scratch, p.Home), os.Chdir(p.Root))
	if err != nil {
		return err
	}
	readable := []string{p.Root, "/proc", self}
	for _, path := range p.Read {
		readable = append(readable, around(path, policy.Secrets())...)
	}
	config := landlock.Config{HandledAccessFS: landlock.V5.HandledAccessFS, Scoped: landlock.V6.Scoped}
	writable := slices.Concat(p.Write, devices(), []string{home, temporary})
	ruleset, _, err := config.BestEffort().NewRulesetFD(rules(readable, writable)...)
	if err != nil || ruleset < 0 {
		return fmt.Errorf("Landlock took no rules: %w", err)
	}
	runtime.LockOSThread()
	if err := restrict(syscall.RawSyscall6, ruleset, 0); err != nil {
		return err
	}
	if err := installFilter(slices.Concat(weakerRules(), commonRules(p.Network))); err != nil {
		return kernelErrorf("seccomp is not available (%v)", err)
	}
	return os.NewSyscallError("exec", syscall.Exec(self, args, os.Environ()))
}

// around returns paths that cover path except for the holes, since Landlock cannot exclude a path.
func around(path string, holes []string) (paths []string) {
	if !slices.ContainsFunc(holes, func(hole string) bool { return hole != path && policy.Within(path, hole) }) {
		return []string{path}
	}
	entries, _ := os.ReadDir(path) // What we cannot list stays closed.
	for _, entry := range entries {
		if inner := filepath.Join(path, entry.Name()); exists(inner) && !slices.Contains(holes, inner) {
			paths = append(paths, around(inner, holes)...)
		}
	}
	return paths
}

func rules(readable, writable []string) (all []landlock.Rule) {
	for _, path := range readable {
		rule := landlock.ROFiles(path)
		if isFolder(path) {
			rule = landlock.RODirs(path)
		}
		all = append(all, rule.IgnoreIfMissing())
	}
	for _, path := range writable {
		rule := landlock.RWFiles(path)
		if isFolder(path) {
			rule = landlock.RWDirs(path).WithRefer()
		}
		all = append(all, rule.WithIoctlDev().IgnoreIfMissing())
	}
	return all
}

// restrict drops all capabilities but those kept, for good, and enforces a ruleset
// if there is one. It makes its system calls through call.
func restrict(call func(trap, a1, a2, a3, a4, a5, a6 uintptr) (uintptr, uintptr, syscall.Errno),
	ruleset int, kept uint32) error {
	header := &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	data := &[2]unix.CapUserData{{Effective: kept, Permitted: kept}}
	var pinned runtime.Pinner
	defer pinned.Unpin()
	pinned.Pin(header)
	pinned.Pin(data)
	if _, _, errno := call(unix.SYS_PRCTL, unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0, 0); errno != 0 {
		return os.NewSyscallError("prctl", errno)
	}
	_, _, errno := call(unix.SYS_CAPSET, uintptr(unsafe.Pointer(header)), uintptr(unsafe.Pointer(data)), 0, 0, 0, 0)
	if errno != 0 {
		return os.NewSyscallError("capset", errno)
	}
	if ruleset < 0 {
		return nil
	}
	if _, _, errno := call(unix.SYS_LANDLOCK_RESTRICT_SELF, uintptr(ruleset), 0, 0, 0, 0, 0); errno != 0 {
		return os.NewSyscallError("landlock_restrict_self", errno)
	}
	return unix.Close(ruleset)
}
