package process

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// Info describes a descendant at one moment.
type Info struct {
	protocol.ProcessID
	Parent int
	Group  int
	// Ended is true for a process that only waits to be reaped.
	Ended   bool
	Threads int
	// Usage counts the CPU time of the children that it has reaped too.
	Usage protocol.Usage
}

// Keep picks the descendants that an operation leaves alone.
type Keep func(Info) bool

// Among reports whether info is one of ids.
func (info Info) Among(ids []protocol.ProcessID) bool {
	return slices.ContainsFunc(ids, func(id protocol.ProcessID) bool {
		return id.PID == info.PID && id.Started == info.Started
	})
}

// Outside returns the descendants that are not daemons. A daemon is one of the
// given processes, in one of their sessions, or below any such process.
func Outside(daemons []protocol.ProcessID) (others, ofDaemons []Info) {
	isDaemon := map[int]bool{}
	for _, info := range Below() {
		inSession := slices.ContainsFunc(daemons, func(id protocol.ProcessID) bool {
			return info.Session == id.Session || info.Session == id.PID
		})
		if inSession || info.Among(daemons) || isDaemon[info.Parent] {
			isDaemon[info.PID] = true
			ofDaemons = append(ofDaemons, info)
		} else {
			others = append(others, info)
		}
	}
	return others, ofDaemons
}

// Memory returns a process's resident size in bytes, or 0 if that is unknown.
func Memory(pid int) int64 {
	info, _ := describe(pid)
	return info.Usage.Memory
}

// CPU returns the CPU time of a process and of the children that it has reaped, or 0 if that is unknown.
func CPU(pid int) time.Duration {
	info, _ := describe(pid)
	return info.Usage.CPU
}

// ReapedCPU is the CPU time of all the descendants that this process has reaped.
func ReapedCPU() time.Duration {
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_CHILDREN, &usage) != nil {
		return 0
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// descend lists what is below root, parents first.
func descend(root int, childrenOf func(parent int) []Info) []Info {
	seen := map[int]bool{root: true}
	var found []Info
	for next, parent := 0, root; ; next++ {
		for _, info := range childrenOf(parent) {
			if !seen[info.PID] {
				seen[info.PID] = true
				found = append(found, info)
			}
		}
		if next == len(found) {
			return found
		}
		parent = found[next].PID
	}
}
