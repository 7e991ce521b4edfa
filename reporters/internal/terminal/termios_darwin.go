package terminal

import "golang.org/x/sys/unix"

const getTermios, setTermios = unix.TIOCGETA, unix.TIOCSETA

// disabledKey is _POSIX_VDISABLE.
const disabledKey = 0xff
