package fileset

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Stat is unix.Fstatat, repeated until no signal interrupts it.
func Stat(folder int, name string, st *unix.Stat_t, flags int) error {
	for {
		if err := fstatat(folder, name, st, flags); err == nil || !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
