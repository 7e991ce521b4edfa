//go:build amd64 || arm64

package observe

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"
)

// restartAfterChildren takes a call that sets a handler for SIGCHLD.
//
// A signal that comes before we have received a call interrupts that call, even a stat, unless its handler has
// SA_RESTART. Node, Go, bash and make ask for that. Dash and BusyBox's shell do not, so `test -e` could fail as a
// background job ends. They wait with sigsuspend, which the flag does not affect, so it is added for them.
func (c *call) restartAfterChildren() {
	program, _ := os.Readlink("/proc/" + strconv.Itoa(int(c.thread)) + "/exe")
	if name := filepath.Base(program); c.args[1] == 0 || name != "dash" && name != "busybox" {
		return
	}
	// The flags follow the handler in the kernel's struct sigaction.
	const size, restart = 8, 0x10000000
	address := c.args[1] + size
	if flags := c.read(address, size); len(flags) == size {
		binary.NativeEndian.PutUint64(flags, binary.NativeEndian.Uint64(flags)|restart)
		local, remote := unix.Iovec{Base: &flags[0], Len: size}, unix.RemoteIovec{Base: uintptr(address), Len: size}
		_, c.unreadable = unix.ProcessVMWritev(int(c.thread), []unix.Iovec{local}, []unix.RemoteIovec{remote}, 0)
	}
}
