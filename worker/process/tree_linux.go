package process

import (
	"bytes"
	"errors"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/procfs"
	"github.com/nadle-go/nadle/protocol"
)

const (
	// Measures is true where Info has figures for usage.
	Measures = true

	maxRSSUnit = 1024
	// clockTick is USER_HZ, which is 100 on every architecture that Go supports.
	clockTick = 10 * time.Millisecond
)

// AdoptOrphans makes this process the parent of every descendant that loses its
// own, so that none can leave the tree. It reports whether the system can do that.
func AdoptOrphans() bool {
	return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == nil
}

func attributes(spec Spec) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setsid: true, Pdeathsig: spec.OnOurDeath}
}

// noteSession has nothing to remember where orphans are adopted.
func noteSession(int) {}

// awaitExit waits for a child's exit in Go's poller, if the kernel has pidfds, so that no thread blocks in wait(2).
func awaitExit(pid int) {
	fd, err := unix.PidfdOpen(pid, unix.PIDFD_NONBLOCK)
	if err != nil {
		return
	}
	file := os.NewFile(uintptr(fd), "pidfd")
	defer func() { _ = file.Close() }()
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Read(func(fd uintptr) bool { return readiness(int(fd)) != 0 })
	}
}

// anyEnded reports whether a child waits to be reaped.
func anyEnded() bool {
	var status unix.Siginfo
	err := unix.Waitid(unix.P_ALL, 0, &status, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil)
	return !errors.Is(err, unix.ECHILD) && (err != nil || status.Signo != 0)
}

// listsChildren reports whether the kernel has /proc/PID/task/TID/children.
var listsChildren = sync.OnceValue(func() bool {
	return unix.Access("/proc/thread-self/children", unix.R_OK) == nil
})

// Below returns every descendant, parents first.
func Below() []Info {
	var status unix.Siginfo
	if errors.Is(unix.Waitid(unix.P_ALL, 0, &status, unix.WEXITED|unix.WNOHANG|unix.WNOWAIT|unix.WALL, nil), unix.ECHILD) {
		return nil
	}
	self := procfs.Shown(unix.Getpid())
	childrenOf := func(parent int) []Info { return listedChildren(self, parent) }
	if !listsChildren() {
		childrenOf = scannedChildren()
	}
	found := descend(self, childrenOf)
	if !procfs.Foreign() {
		return found
	}
	var own []Info
	for _, shown := range found {
		if info, ok := translate(shown); ok {
			own = append(own, info)
		}
	}
	return own
}

// translate replaces the ids that a foreign /proc shows with those that system calls take.
func translate(info Info) (Info, bool) {
	info.Parent, _, _ = procfs.Own(info.Parent)
	info.PID, info.Group, info.Session = procfs.Own(info.PID)
	return info, info.PID > 0
}

func describe(pid int) (Info, bool) {
	info, ok := readStat(procfs.Shown(pid))
	if ok && procfs.Foreign() {
		return translate(info)
	}
	return info, ok
}

// listedChildren, scannedChildren and readStat take and return the ids that /proc shows.
func listedChildren(self, parent int) []Info {
	var children []Info
	folder := "/proc/" + strconv.Itoa(parent) + "/task/"
	for _, thread := range namesIn(folder) {
		for field := range bytes.FieldsSeq(readProc(folder+thread+"/children", unix.Read)) {
			pid, _ := strconv.Atoi(string(field))
			// The pid may have been reused since it was listed.
			if info, ok := readStat(pid); ok && (info.Parent == parent || info.Parent == self) {
				children = append(children, info)
			}
		}
	}
	return children
}

func scannedChildren() func(parent int) []Info {
	children := map[int][]Info{}
	for _, name := range namesIn("/proc") {
		if pid, err := strconv.Atoi(name); err == nil {
			if info, ok := readStat(pid); ok {
				children[info.Parent] = append(children[info.Parent], info)
			}
		}
	}
	return func(parent int) []Info { return children[parent] }
}

// readStat reads /proc/PID/stat, whose fields proc_pid_stat(5) numbers from 1.
func readStat(pid int) (Info, bool) {
	stat := readProc("/proc/"+strconv.Itoa(pid)+"/stat", unix.Read)
	// Field 2 is the program's name, which may hold spaces and parentheses.
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if len(fields) < 22 {
		return Info{}, false
	}
	field := func(number int) int64 {
		value, _ := strconv.ParseInt(string(fields[number-3]), 10, 64)
		return value
	}
	state, threads := fields[0][0], int(field(20))
	return Info{
		ProcessID: protocol.ProcessID{PID: pid, Session: int(field(6)), Started: uint64(field(22))},
		Parent:    int(field(4)),
		Group:     int(field(5)),
		// A process whose first thread has exited shows as a zombie while it runs on.
		Ended:   (state == 'Z' || state == 'X') && threads <= 1,
		Threads: threads,
		Usage: protocol.Usage{
			Memory: field(24) * int64(os.Getpagesize()),
			CPU:    time.Duration(field(14)+field(15)+field(16)+field(17)) * clockTick,
		},
	}, true
}

// Share returns a process's memory with each page divided among those that share
// it, so that it can be summed. That costs a walk of its page tables.
func (info Info) Share() int64 {
	rollup := readProc("/proc/"+strconv.Itoa(procfs.Shown(info.PID))+"/smaps_rollup", unix.Read)
	if _, rest, ok := bytes.Cut(rollup, []byte("\nPss:")); ok {
		number, _, _ := bytes.Cut(rest, []byte("kB"))
		if size, err := strconv.ParseInt(string(bytes.TrimSpace(number)), 10, 64); err == nil {
			return size << 10
		}
	}
	// It has ended, or the file is not readable.
	return Memory(info.PID)
}

// readProc reads a file with unix.Read, or a folder with unix.Getdents, and returns nil for a process that is gone. It
// runs several times for each task, and the os package would double the system calls.
func readProc(path string, read func(fd int, block []byte) (int, error)) (content []byte) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = unix.Close(fd) }()
	for block := make([]byte, 1024); ; {
		n, _ := read(fd, block)
		if n <= 0 {
			return content
		}
		content = append(content, block[:n]...)
	}
}

func namesIn(folder string) []string {
	_, _, names := unix.ParseDirent(readProc(folder, unix.Getdents), -1, nil)
	return names
}

func pendingBytes(fd int) int {
	n, _ := unix.IoctlGetInt(fd, unix.TIOCINQ)
	return int(int32(n))
}

func sharedMemory() (*os.File, error) {
	fd, err := unix.MemfdCreate("nadle-output", unix.MFD_CLOEXEC)
	if err != nil {
		return os.Open(os.DevNull)
	}
	return os.NewFile(uintptr(fd), "output ring"), nil
}

// Name returns the name of a process's program, or "". Its arguments could hold a secret.
func Name(pid int) string {
	return string(bytes.TrimSpace(readProc("/proc/"+strconv.Itoa(procfs.Shown(pid))+"/comm", unix.Read)))
}
