package terminal

import "golang.org/x/sys/unix"

const getTermios, setTermios = unix.TCGETS, unix.TCSETS

// disabledKey is _POSIX_VDISABLE.
const disabledKey = 0
