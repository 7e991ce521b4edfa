//go:build amd64 || arm64

package sandbox

import (
	"os"
	"runtime"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The offsets in struct seccomp_data, and the bit that marks a call of the x32 ABI.
const (
	numberOffset, archOffset, argumentsOffset = 0, 4, 16
	x32Bit                                    = 0x40000000
)

// rule answers a system call with errno, in place of the kernel.
type rule struct {
	call  uint32
	errno syscall.Errno
	// With values, it applies only if the argument's low half, under the mask, is one
	// of them; or with except, only if it is none of them.
	argument uint32
	mask     uint32
	values   []uint32
	except   bool
}

func refuse(errno syscall.Errno, calls ...uint32) (rules []rule) {
	for _, call := range calls {
		rules = append(rules, rule{call: call, errno: errno})
	}
	return rules
}

// commonRules close what no namespace covers: the user's keyring, a terminal's
// input, sockets to a hypervisor, and io_uring, which would get round this filter.
func commonRules(internet bool) []rule {
	families := []uint32{unix.AF_UNIX, unix.AF_NETLINK}
	if internet {
		families = append(families, unix.AF_INET, unix.AF_INET6)
	}
	return append(
		refuse(unix.ENOSYS, unix.SYS_KEYCTL, unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_IO_URING_SETUP,
			unix.SYS_BPF, unix.SYS_PERF_EVENT_OPEN, unix.SYS_USERFAULTFD, unix.SYS_SYSLOG),
		rule{call: unix.SYS_IOCTL, errno: unix.EPERM, argument: 1, values: []uint32{unix.TIOCSTI, unix.TIOCLINUX}},
		rule{call: unix.SYS_SOCKET, errno: unix.EACCES, values: families, except: true},
	)
}

// weakerRules close what namespaces would have, and Landlock does not.
func weakerRules() []rule {
	const socketType = 0xf
	return slices.Concat(
		[]rule{
			{call: unix.SYS_SOCKET, errno: unix.EACCES, values: []uint32{unix.AF_UNIX}},
			// One of a pair of datagram sockets can send to any path.
			{call: unix.SYS_SOCKETPAIR, errno: unix.EACCES, argument: 1, mask: socketType,
				values: []uint32{unix.SOCK_STREAM, unix.SOCK_SEQPACKET}, except: true},
			{call: unix.SYS_PRLIMIT64, errno: unix.EPERM, values: []uint32{0}, except: true},
		},
		// Every copy of a file calls these, on a file that already has its mode.
		refuse(0, unix.SYS_FCHMOD, unix.SYS_FCHOWN),
		refuse(unix.EPERM, append(olderCalls(), unix.SYS_FCHMODAT, unix.SYS_FCHMODAT2, unix.SYS_FCHOWNAT)...),
		refuse(unix.ENOTSUP, unix.SYS_SETXATTR, unix.SYS_LSETXATTR, unix.SYS_FSETXATTR, unix.SYS_SETXATTRAT,
			unix.SYS_REMOVEXATTR, unix.SYS_LREMOVEXATTR, unix.SYS_FREMOVEXATTR, unix.SYS_REMOVEXATTRAT),
		refuse(unix.ENOSYS, unix.SYS_SHMGET, unix.SYS_SHMAT, unix.SYS_SHMCTL, unix.SYS_SEMGET, unix.SYS_SEMOP,
			unix.SYS_SEMTIMEDOP, unix.SYS_SEMCTL, unix.SYS_MSGGET, unix.SYS_MSGSND, unix.SYS_MSGRCV, unix.SYS_MSGCTL,
			unix.SYS_MQ_OPEN, unix.SYS_MQ_UNLINK),
	)
}

// olderCalls returns chmod, chown and lchown, which only amd64 has.
func olderCalls() []uint32 {
	if runtime.GOARCH == "amd64" {
		return []uint32{90, 92, 94}
	}
	return nil
}

func load(offset uint32) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
}

// jump skips ifSo or ifNot instructions.
func jump(test uint16, value uint32, ifSo, ifNot int) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_JMP | test | unix.BPF_K, K: value, Jt: uint8(ifSo), Jf: uint8(ifNot)}
}

func answer(errno syscall.Errno) unix.SockFilter {
	return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)}
}

// compile returns instructions that answer, or else go on to those after them.
func (r rule) compile() []unix.SockFilter {
	var body []unix.SockFilter
	if r.values != nil {
		body = append(body, load(argumentsOffset+8*r.argument))
		if r.mask != 0 {
			body = append(body, unix.SockFilter{Code: unix.BPF_ALU | unix.BPF_AND | unix.BPF_K, K: r.mask})
		}
		for i, value := range r.values {
			body = append(body, jump(unix.BPF_JEQ, value, len(r.values)-i, 0))
		}
		// A match lands one instruction further than no match.
		if !r.except {
			body = append(body, unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JA, K: 1})
		}
	}
	body = append(body, answer(r.errno))
	return append([]unix.SockFilter{load(numberOffset), jump(unix.BPF_JEQ, r.call, 0, len(body))}, body...)
}

// installFilter applies to all threads. It refuses every call of another ABI, whose numbers differ.
func installFilter(rules []rule) error {
	arch := uint32(unix.AUDIT_ARCH_X86_64)
	if runtime.GOARCH == "arm64" {
		arch = unix.AUDIT_ARCH_AARCH64
	}
	program := []unix.SockFilter{
		load(archOffset), jump(unix.BPF_JEQ, arch, 0, 2),
		load(numberOffset), jump(unix.BPF_JGE, x32Bit, 0, 1), answer(unix.ENOSYS),
	}
	for _, r := range rules {
		program = append(program, r.compile()...)
	}
	program = append(program, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW})
	filter := unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]}
	const flags = unix.SECCOMP_FILTER_FLAG_TSYNC | unix.SECCOMP_FILTER_FLAG_TSYNC_ESRCH
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&filter)))
	if errno != 0 {
		return os.NewSyscallError("seccomp", errno)
	}
	return nil
}
