//go:build linux && (amd64 || arm64)

package fileset

import (
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fstatat is unix.Fstatat without its copy of the name on the heap. A run with nothing to do is mostly this call.
func fstatat(folder int, name string, st *unix.Stat_t, flags int) error {
	var terminated [256]byte
	if len(name) >= len(terminated) || strings.IndexByte(name, 0) >= 0 {
		return unix.Fstatat(folder, name, st, flags)
	}
	copy(terminated[:], name)
	_, _, errno := unix.Syscall6(unix.SYS_NEWFSTATAT,
		uintptr(folder), uintptr(unsafe.Pointer(&terminated)), uintptr(unsafe.Pointer(st)), uintptr(flags), 0, 0)
	if errno != 0 {
		return errno
	}
	return nil
}
