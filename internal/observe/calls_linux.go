//go:build amd64 || arm64

package observe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// notification is the kernel's struct seccomp_notif.
type notification struct {
	id           uint64
	thread, _    uint32
	number, arch uint32
	_            uint64
	args         [6]uint64
}

// call is one stopped system call, with the Observer's lock held.
type call struct {
	*Observer
	notification
	buffer [unix.PathMax]byte
	// unreadable is set if the arguments could not be read.
	unreadable error
	// previous is the id of the listener's last call.
	previous uint64
	// interruptible is a program of that listener's in which a signal may fail a call. See signals_linux.go.
	interruptible string
	cwd           lastFolder
}

// workingDir stands for the argument that would hold the descriptor of a folder, in a call that has none.
const workingDir = -1

// handlers holds what each observed call means. The filter is made from its keys.
var handlers = sync.OnceValue(func() map[uint32]func(*call) {
	all := map[uint32]func(*call){
		unix.SYS_OPENAT:     func(c *call) { c.open(0, 1, c.args[2]) },
		unix.SYS_OPENAT2:    (*call).openHow,
		unix.SYS_NEWFSTATAT: flagged(Stat, 3),
		unix.SYS_STATX:      flagged(Stat, 2),
		unix.SYS_FACCESSAT:  onPath(0, 1, Stat, true),
		unix.SYS_FACCESSAT2: flagged(Stat, 3),
		unix.SYS_READLINKAT: onPath(0, 1, Stat, false),
		unix.SYS_CHDIR:      func(c *call) { c.changeFolder(c.path(workingDir, 0)) },
		unix.SYS_FCHDIR:     func(c *call) { c.changeFolder("") },
		unix.SYS_GETDENTS64: (*call).list,
		unix.SYS_EXECVE:     func(c *call) { c.run(c.path(workingDir, 0)) },
		unix.SYS_EXECVEAT:   func(c *call) { c.run(c.path(0, 1)) },
		unix.SYS_MKDIRAT:    onPath(0, 1, Mkdir, false),
		unix.SYS_MKNODAT:    onPath(0, 1, Stat|Write, false),
		unix.SYS_UNLINKAT:   onPath(0, 1, Write, false),
		unix.SYS_SYMLINKAT:  onPath(1, 2, Stat|Write, false),
		unix.SYS_TRUNCATE:   onPath(workingDir, 0, Read|Write, true),
		unix.SYS_FCHMODAT:   onPath(0, 1, Read|Write, true),
		unix.SYS_FCHMODAT2:  flagged(Read|Write, 3),
		unix.SYS_FCHOWNAT:   flagged(Read|Write, 4),
		unix.SYS_UTIMENSAT:  flagged(Read|Write, 3),
		unix.SYS_LINKAT:     func(c *call) { c.link(0, 1, 2, 3, c.args[4]&unix.AT_SYMLINK_FOLLOW != 0) },
		unix.SYS_RENAMEAT:   func(c *call) { c.rename(0, 1, 2, 3, 0) },
		unix.SYS_RENAMEAT2:  func(c *call) { c.rename(0, 1, 2, 3, c.args[4]) },

		unix.SYS_CONNECT:  func(c *call) { c.reach(c.args[1], c.args[2]) },
		unix.SYS_SENDTO:   func(c *call) { c.reach(c.args[4], c.args[5]) },
		unix.SYS_SENDMSG:  (*call).sendMessage,
		unix.SYS_SENDMMSG: (*call).sendMessage,
		unix.SYS_BIND:     (*call).bind,
		unix.SYS_LISTEN:   (*call).listen,

		unix.SYS_RT_SIGACTION: (*call).handleChildren,
		unix.SYS_SETITIMER:    (*call).setTimer,
	}
	for _, number := range []uint32{
		unix.SYS_CHROOT, unix.SYS_PIVOT_ROOT, unix.SYS_MOUNT, unix.SYS_MOVE_MOUNT, unix.SYS_SETNS, unix.SYS_OPEN_BY_HANDLE_AT,
	} {
		all[number] = func(c *call) { c.giveUp("one of its processes changed its view of the file system") }
	}
	if runtime.GOARCH == "amd64" {
		addOlderCalls(all)
	}
	return all
})

// addOlderCalls adds the calls that only amd64 has.
func addOlderCalls(all map[uint32]func(*call)) {
	const (
		open, stat, lstat, access, getdents, rename, mkdir, rmdir = 2, 4, 6, 21, 78, 82, 83, 84
		creat, link, unlink, symlink, readlink, chmod, chown      = 85, 86, 87, 88, 89, 90, 92
		lchown, utime, mknod, utimes, futimesat                   = 94, 132, 133, 235, 261
	)
	first := func(uses Use, follow bool, numbers ...uint32) {
		for _, number := range numbers {
			all[number] = onPath(workingDir, 0, uses, follow)
		}
	}
	first(Stat, true, stat, access)
	first(Stat, false, lstat, readlink)
	first(Mkdir, false, mkdir)
	first(Write, true, creat)
	first(Write, false, rmdir, unlink)
	first(Stat|Write, false, mknod)
	first(Read|Write, true, chmod, chown, utime, utimes)
	first(Read|Write, false, lchown)
	all[open] = func(c *call) { c.open(workingDir, 0, c.args[1]) }
	all[getdents] = (*call).list
	all[rename] = func(c *call) { c.rename(workingDir, 0, workingDir, 1, 0) }
	all[link] = func(c *call) { c.link(workingDir, 0, workingDir, 1, false) }
	all[symlink] = onPath(workingDir, 1, Stat|Write, false)
	all[futimesat] = onPath(0, 1, Read|Write, true)
}

// onPath is a call that does one thing with one path. Folder and name are the places of its arguments.
func onPath(folder, name int, uses Use, follow bool) func(*call) {
	return func(c *call) { c.touch(c.path(folder, name), uses, follow) }
}

// flagged is a call that starts with a folder and a name, and has an argument that may say AT_SYMLINK_NOFOLLOW.
func flagged(uses Use, flags int) func(*call) {
	return func(c *call) { c.touch(c.path(0, 1), uses, c.args[flags]&unix.AT_SYMLINK_NOFOLLOW == 0) }
}

func (c *call) touch(path string, uses Use, follow bool) *Access {
	if path == "" {
		return nil
	}
	return c.use(int(c.thread), path, uses, follow)
}

func (c *call) open(folder, name int, flags uint64) {
	uses := Read
	switch {
	case flags&(unix.O_PATH|unix.O_DIRECTORY) != 0:
		uses = Stat
	case flags&(unix.O_CREAT|unix.O_EXCL) == unix.O_CREAT|unix.O_EXCL:
		uses = Stat | Write
	case flags&(unix.O_TRUNC|unix.O_CREAT) == unix.O_TRUNC|unix.O_CREAT:
		uses = Write
	case flags&unix.O_TRUNC != 0:
		uses = Stat | Write
	case flags&(unix.O_ACCMODE|unix.O_CREAT) != unix.O_RDONLY:
		uses = Read | Write
	}
	c.touch(c.path(folder, name), uses, flags&unix.O_NOFOLLOW == 0)
}

func (c *call) openHow() {
	// It is a struct open_how: the flags, the mode, and the rules for resolving.
	if how := c.read(c.args[2], 24); len(how) == 24 {
		if binary.NativeEndian.Uint64(how[16:])&unix.RESOLVE_IN_ROOT != 0 {
			c.giveUp("one of its processes changed its view of the file system")
		}
		c.open(0, 1, binary.NativeEndian.Uint64(how))
	}
}

func (c *call) list() { c.touch(c.descriptor(int32(c.args[0])), List, false) }

func (c *call) link(oldFolder, oldName, newFolder, newName int, follow bool) {
	// A new name changes the file's ctime, as a write does.
	c.touch(c.path(oldFolder, oldName), Read|Write, follow)
	c.touch(c.path(newFolder, newName), Stat|Write, false)
}

func (c *call) rename(oldFolder, oldName, newFolder, newName int, flags uint64) {
	if a := c.touch(c.path(oldFolder, oldName), Read|Write|Move, false); a != nil {
		kind, _ := current(a.Path)
		c.cwd.off = c.cwd.off || kind == Folder
	}
	uses := Write | Move
	if flags&(unix.RENAME_EXCHANGE|unix.RENAME_NOREPLACE) != 0 {
		uses |= Read
	}
	c.touch(c.path(newFolder, newName), uses, false)
}

// path returns the absolute path that two arguments name, or "". An empty name stands for the descriptor itself.
func (c *call) path(folder, name int) string {
	text := ""
	if c.args[name] != 0 {
		text = c.text(c.args[name])
	}
	if strings.HasPrefix(text, "/") {
		return text
	}
	descriptor := int32(unix.AT_FDCWD)
	if folder != workingDir {
		descriptor = int32(c.args[folder])
	}
	if text == "" {
		if descriptor == unix.AT_FDCWD {
			return ""
		}
		return c.descriptor(descriptor)
	}
	if dir := c.descriptor(descriptor); dir != "" {
		return dir + "/" + text
	}
	return ""
}

// descriptor returns the path of one of the caller's descriptors, or "" if it has none.
func (c *call) descriptor(number int32) string {
	if number == unix.AT_FDCWD {
		return c.workingFolder()
	}
	return c.procLink("fd/" + strconv.Itoa(int(number)))
}

// procLink returns the path that a link in the caller's folder in /proc leads to, or "".
func (c *call) procLink(link string) string {
	n, err := unix.Readlink(c.proc(link), c.buffer[:])
	// A descriptor that is not open fails the call itself.
	if err != nil && (link == "cwd" || !errors.Is(err, unix.ENOENT)) {
		c.unreadable = err
	}
	if target := string(c.buffer[:max(n, 0)]); isNamed(target) {
		return target
	}
	return ""
}

func (c *call) proc(name string) string { return "/proc/" + strconv.Itoa(int(c.thread)) + "/" + name }

// text reads a C string. It reads to the end of a page first, since the next one need not be mapped.
func (c *call) text(address uint64) string {
	const usual = 256
	page := uint64(os.Getpagesize())
	var text []byte
	for size := uint64(usual); len(text) < unix.PathMax; size = unix.PathMax {
		at := address + uint64(len(text))
		piece := c.read(at, int(min(size, page-at%page)))
		if end := bytes.IndexByte(piece, 0); end >= 0 {
			return string(text) + string(piece[:end])
		}
		if len(piece) == 0 {
			break
		}
		text = append(text, piece...)
	}
	return ""
}

// read returns some of the caller's memory, which is valid until the next read. A bad address fails the call itself.
func (c *call) read(address uint64, size int) []byte {
	local := unix.Iovec{Base: &c.buffer[0], Len: uint64(size)}
	remote := unix.RemoteIovec{Base: uintptr(address), Len: size}
	// It is a raw call for the same reason as ioctl.
	n, _, errno := unix.RawSyscall6(unix.SYS_PROCESS_VM_READV,
		uintptr(c.thread), uintptr(unsafe.Pointer(&local)), 1, uintptr(unsafe.Pointer(&remote)), 1, 0)
	if errno == 0 {
		return c.buffer[:n]
	}
	if errno != unix.EFAULT {
		c.unreadable = errno
	}
	return nil
}
