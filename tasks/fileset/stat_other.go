//go:build !linux || !(amd64 || arm64)

package fileset

import "golang.org/x/sys/unix"

func fstatat(folder int, name string, st *unix.Stat_t, flags int) error {
	return unix.Fstatat(folder, name, st, flags)
}
