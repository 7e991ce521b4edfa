package process

import (
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// killTimeout bounds the wait for processes that survive SIGKILL: those of
// another user, and those stuck in the kernel.
const killTimeout = 5 * time.Second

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

// Signal sends signal once to each descendant that is neither a daemon nor kept,
// and returns how many there were.
func Signal(signal syscall.Signal, daemons []protocol.ProcessID, keep Keep) int {
	others, _ := Outside(daemons)
	shared := map[int]bool{unix.Getpgrp(): true}
	var targets []Info
	for _, info := range others {
		if keep(info) {
			shared[info.Group] = true
		} else {
			targets = append(targets, info)
		}
	}
	// A signal to a group also reaches the members that were forked since we looked.
	signaled := map[int]bool{}
	for _, info := range targets {
		switch {
		case info.Group <= 1 || shared[info.Group]:
			_ = unix.Kill(info.PID, signal) // It may have ended meanwhile.
		case !signaled[info.Group]:
			signaled[info.Group] = true
			_ = unix.Kill(-info.Group, signal)
		}
	}
	return len(targets)
}

// Kill ends every descendant that is neither a daemon nor kept, and returns
// once they are gone. It reports false if some would not go.
func Kill(daemons []protocol.ProcessID, keep Keep) bool {
	deadline := time.Now().Add(killTimeout)
	// A process that moves to us while we look can be missed once, so only two
	// empty looks in a row count.
	for pause, empty := 100*time.Microsecond, 0; empty < 2; {
		isTarget := func(info Info) bool { return !keep(info) }
		if Signal(unix.SIGKILL, daemons, func(info Info) bool { return !isTarget(info) || unreapable(info) }) == 0 {
			empty++
			continue
		}
		if time.Now().After(deadline) {
			return false
		}
		empty = 0
		time.Sleep(pause)
		pause = min(2*pause, 20*time.Millisecond)
		Reap(isTarget)
	}
	return true
}

// unreapable reports a dead process whose parent is not us. It goes with that
// parent, or when a parent that is kept gets round to it.
func unreapable(info Info) bool {
	return info.Ended && info.Parent != unix.Getpid()
}

// Reap collects the ended orphans that this process adopted and that pick selects.
func Reap(pick func(Info) bool) {
	if !anyEnded() {
		return
	}
	self := unix.Getpid()
	for _, info := range Below() {
		if info.Parent != self || !info.Ended || !pick(info) {
			continue
		}
		spawned.Lock()
		if !spawned.pids[info.PID] {
			_, _ = unix.Wait4(info.PID, nil, unix.WNOHANG, nil) // Another Reap may have been first.
		}
		spawned.Unlock()
	}
}

// KillOrphans ends what a dead child left to this process, except for daemons.
// It leaves alone the children from Spawn, those in our own session (git, or a
// shell's process substitution), those older than we are, and all below them.
func KillOrphans(daemons []protocol.ProcessID) {
	self, ok := describe(unix.Getpid())
	if !ok {
		return
	}
	// Below lists parents first, so a verdict can be handed down.
	kept := map[int]bool{}
	Kill(daemons, func(info Info) bool {
		if info.Parent == self.PID {
			spawned.Lock()
			kept[info.PID] = spawned.pids[info.PID] || info.Session == self.Session || info.Started < self.Started
			spawned.Unlock()
		} else {
			kept[info.PID] = kept[info.Parent]
		}
		return kept[info.PID]
	})
}

// Memory returns a process's resident size in bytes, or 0 if that is unknown.
func Memory(pid int) int64 {
	info, _ := describe(pid)
	return info.Usage.Memory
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
