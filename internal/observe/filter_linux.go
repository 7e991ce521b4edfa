//go:build amd64 || arm64

package observe

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/procfs"
)

// The offsets in struct seccomp_data, and the bit that marks a call of the x32 ABI.
const (
	numberAt, archAt, argumentsAt = 0, 4, 16
	x32Bit                        = 0x40000000
)

func nativeArch() uint32 {
	if runtime.GOARCH == "arm64" {
		return unix.AUDIT_ARCH_AARCH64
	}
	return unix.AUDIT_ARCH_X86_64
}

// filter returns the program that stops the calls in handlers, and every call of another ABI.
var filter = sync.OnceValue(func() []unix.SockFilter {
	load := func(offset uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
	}
	// test skips ifSo or ifNot instructions.
	test := func(how uint16, value uint32, ifSo, ifNot int) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_JMP | how | unix.BPF_K, K: value, Jt: uint8(ifSo), Jf: uint8(ifNot)}
	}
	answer := func(action uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: action}
	}
	stop, allow := answer(unix.SECCOMP_RET_USER_NOTIF), answer(unix.SECCOMP_RET_ALLOW)
	// The stat of an open descriptor tells nothing new.
	unlessDescriptor := func(flags uint32) []unix.SockFilter {
		const currentFolder = 1<<32 + unix.AT_FDCWD
		return []unix.SockFilter{
			load(argumentsAt), test(unix.BPF_JEQ, currentFolder, 2, 0),
			load(argumentsAt + 8*flags), test(unix.BPF_JSET, unix.AT_EMPTY_PATH, 1, 0), stop, allow,
		}
	}
	conditions := map[uint32][]unix.SockFilter{
		unix.SYS_NEWFSTATAT:   unlessDescriptor(3),
		unix.SYS_STATX:        unlessDescriptor(2),
		unix.SYS_RT_SIGACTION: {load(argumentsAt), test(unix.BPF_JEQ, uint32(unix.SIGCHLD), 0, 1), stop, allow},
		// Without an address, the socket was connected before.
		unix.SYS_SENDTO: {load(argumentsAt + 8*5), test(unix.BPF_JEQ, 0, 1, 0), stop, allow},
	}
	program := []unix.SockFilter{
		load(archAt), test(unix.BPF_JEQ, nativeArch(), 0, 2), load(numberAt), test(unix.BPF_JGE, x32Bit, 0, 1), stop,
		test(unix.BPF_JEQ, unix.SYS_IO_URING_SETUP, 0, 1), answer(unix.SECCOMP_RET_ERRNO | uint32(unix.ENOSYS)),
	}
	for _, number := range slices.Sorted(maps.Keys(handlers())) {
		body := conditions[number]
		if body == nil {
			body = []unix.SockFilter{stop}
		}
		program = append(append(program, test(unix.BPF_JEQ, number, 0, len(body))), body...)
	}
	return append(program, allow)
})

// install puts the filter on the calling thread for good, and returns its listener. Unprivileged is true if that took
// no_new_privs, under which a set-user-ID program gains nothing.
func install() (listener int, unprivileged bool, err error) {
	program := filter()
	attach := func() (int, unix.Errno) {
		// With WAIT_KILLABLE_RECV, a signal does not interrupt a call that we are looking at. SPEC_ALLOW keeps older
		// kernels from slowing the task down with defenses that are meant for sandboxes.
		const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV |
			unix.SECCOMP_FILTER_FLAG_SPEC_ALLOW
		header := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
		fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&header)))
		return int(fd), errno
	}
	listener, errno := attach()
	if errno == unix.EACCES && unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == nil {
		unprivileged = true
		listener, errno = attach()
	}
	switch errno {
	case 0:
		// Since Linux 6.6 this hands the CPU straight to us and back, which makes a call four times as fast.
		_ = unix.IoctlSetInt(listener, unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
		return listener, unprivileged, nil
	case unix.EBUSY:
		return -1, false, errors.New("another program, such as an outer nadle, already observes this one")
	case unix.EINVAL:
		return -1, false, errors.New("that takes Linux 5.19 or later")
	}
	return -1, false, fmt.Errorf("the kernel refused a seccomp filter: %w", errno)
}

// onOwnThread calls do in a new goroutine, on a thread that ends when do returns. That is never the main thread, which
// cannot end.
func onOwnThread(do func()) {
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			do()
			return
		}
		defer runtime.UnlockOSThread()
		started := make(chan struct{})
		onOwnThread(func() {
			close(started)
			do()
		})
		<-started
	}()
}

// Available returns nil if this process can observe, and otherwise says why not, in a clause. It starts no process.
func Available() error { return available() }

var available = sync.OnceValue(func() error {
	if err := unix.Access("/proc/thread-self/cwd", unix.F_OK); err != nil {
		return fmt.Errorf("/proc cannot be read: %w", err)
	}
	if procfs.Foreign() {
		return errors.New("/proc belongs to another PID namespace")
	}
	result := make(chan error)
	onOwnThread(func() {
		listener, _, err := install()
		if err == nil {
			_ = unix.Close(listener)
		}
		result <- err
	})
	return <-result
})
