package process

import (
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/protocol"
)

// killTimeout bounds the wait for processes that survive SIGKILL: another user's, or those stuck in the kernel.
const killTimeout = 5 * time.Second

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
	// A signal to a group also reaches the members that were forked since the listing.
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
	return killUntilGone(keep, func(kept Keep) int { return Signal(unix.SIGKILL, daemons, kept) })
}

// KillSingly is Kill without signals to groups. It is for processes whose group holds others that must survive: a
// listing can miss those, and Signal would then take the group for one that it may kill.
func KillSingly(daemons []protocol.ProcessID, keep Keep) bool {
	return killUntilGone(keep, func(kept Keep) int {
		others, _ := Outside(daemons)
		targets := slices.DeleteFunc(others, kept)
		for _, info := range targets {
			_ = unix.Kill(info.PID, unix.SIGKILL) // It may have ended meanwhile.
		}
		return len(targets)
	})
}

// killUntilGone repeats kill, which returns how many processes it found, until there are none.
func killUntilGone(keep Keep, kill func(kept Keep) int) bool {
	deadline := time.Now().Add(killTimeout)
	// A listing can miss a process that is being reparented, so two in a row must be empty.
	for pause, empty := 100*time.Microsecond, 0; empty < 2; {
		if kill(func(info Info) bool { return keep(info) || unreapable(info) }) == 0 {
			empty++
			continue
		}
		if time.Now().After(deadline) {
			return false
		}
		empty = 0
		sleepExactly(pause)
		pause = min(2*pause, 20*time.Millisecond)
		Reap(func(info Info) bool { return !keep(info) })
	}
	return true
}

// unreapable reports whether a process is a zombie that only its own parent can reap.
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
	// Below lists parents first, so a child can inherit its parent's answer.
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
