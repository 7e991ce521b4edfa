//go:build amd64 || arm64

package observe

import (
	"encoding/binary"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A signal that comes before we have received a call takes that call back, even a stat. The kernel makes the call again
// if the signal's handler has SA_RESTART, for which Node, Go, bash and make ask. Otherwise the call fails with EINTR,
// and no filter can prevent that. Two signals come in a task's ordinary course: SIGCHLD and a repeating timer's.

// handleChildren takes a call that sets a handler for SIGCHLD.
func (c *call) handleChildren() {
	// The kernel's struct sigaction starts with the handler and the flags.
	const word, ignore, restart = 8, 1, 0x10000000
	action := c.read(c.args[1], 2*word)
	if len(action) < 2*word {
		return
	}
	flags := binary.NativeEndian.Uint64(action[word:])
	if binary.NativeEndian.Uint64(action) <= ignore || flags&restart != 0 {
		return
	}
	// Dash and BusyBox's shell wait with sigsuspend, which the flag does not affect, so it is added for them.
	program := c.program()
	if name := filepath.Base(program); name != "dash" && name != "busybox" {
		c.interruptible = program
		return
	}
	binary.NativeEndian.PutUint64(action[word:], flags|restart)
	local := unix.Iovec{Base: &action[word], Len: word}
	remote := unix.RemoteIovec{Base: uintptr(c.args[1] + word), Len: word}
	_, c.unreadable = unix.ProcessVMWritev(int(c.thread), []unix.Iovec{local}, []unix.RemoteIovec{remote}, 0)
}

// setTimer takes a call of setitimer, whose struct itimerval starts with the interval.
func (c *call) setTimer() {
	const size = 16
	if interval := c.read(c.args[1], size); len(interval) == size && [size]byte(interval) != [size]byte{} {
		c.interruptible = c.program()
	}
}

func (c *call) program() string {
	path, _ := os.Readlink(c.proc("exe"))
	return path
}

// checkSequence notices a call that a signal has taken back, since the kernel numbers a listener's calls.
func (c *call) checkSequence() {
	if c.previous != 0 && c.id != c.previous+1 && c.interruptible != "" {
		c.hinder("a signal may have made a call of " + c.interruptible + " fail")
	}
	c.previous = c.id
}
