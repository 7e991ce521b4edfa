package process

import (
	"maps"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

const (
	// Measures is true where Info has figures for usage.
	Measures = false

	maxRSSUnit = 1
	// zombie is SZOMB of sys/proc.h, and fionread is FIONREAD of sys/filio.h.
	zombie   = 5
	fionread = 0x4004667f
)

// groups holds the process groups that our children lead or led. macOS gives
// orphans to launchd, so their group is all that ties them to us.
var groups = struct {
	sync.Mutex
	ours map[int]bool
}{ours: map[int]bool{}}

// AdoptOrphans reports false: on macOS, a descendant that leaves its process
// group and loses its parent is out of reach.
func AdoptOrphans() bool { return false }

func attributes(Spec) *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

func awaitExit(int) {}

func anyEnded() bool { return true }

func noteSession(leader int) {
	groups.Lock()
	defer groups.Unlock()
	groups.ours[leader] = true
}

// Below returns every descendant of this process that can be found, parents first.
func Below() []Info {
	groups.Lock()
	defer groups.Unlock()
	all, err := unix.SysctlKinfoProcSlice("kern.proc.all")
	if err != nil {
		return nil
	}
	self := unix.Getpid()
	children, alive := map[int][]Info{}, map[int]bool{}
	for i := range all {
		info := convert(&all[i])
		alive[info.Group] = true
		parent := info.Parent
		if parent == 1 && groups.ours[info.Group] {
			parent = self
		}
		children[parent] = append(children[parent], info)
	}
	// The id of an empty group may be reused.
	maps.DeleteFunc(groups.ours, func(group int, _ bool) bool { return !alive[group] })
	return descend(self, func(parent int) []Info { return children[parent] })
}

func describe(pid int) (Info, bool) {
	process, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return Info{}, false
	}
	return convert(process), true
}

// convert lets the group stand for the session, and has no figures for usage.
func convert(process *unix.KinfoProc) Info {
	group := int(process.Eproc.Pgid)
	started := uint64(process.Proc.P_starttime.Nano())
	return Info{
		ProcessID: protocol.ProcessID{PID: int(process.Proc.P_pid), Session: group, Started: started},
		Parent:    int(process.Eproc.Ppid),
		Group:     group,
		Ended:     process.Proc.P_stat == zombie,
		Threads:   1,
	}
}

// Share returns 0, since there are no figures for usage.
func (Info) Share() int64 { return 0 }

func pendingBytes(fd int) int {
	n, _ := unix.IoctlGetInt(fd, fionread)
	return int(int32(n))
}

// sharedMemory gives no memory, and so no OutputRing: macOS has no memfd.
func sharedMemory() (*os.File, error) { return os.Open(os.DevNull) }

// Name returns the name of a process's program, or "".
func Name(pid int) string {
	process, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return ""
	}
	return unix.ByteSliceToString(process.Proc.P_comm[:])
}
