package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

// ErrLocked is the error of TryLock for a file that is locked already.
var ErrLocked = errors.New("another run holds the lock")

// TryLock opens a file under flock, which the kernel releases when the process dies. It also returns the file's size.
func TryLock(path string, flags int) (File, int, error) { return tryLock(path, flags, unix.LOCK_EX) }

// TryLockShared is TryLock for a lock that several may hold.
func TryLockShared(path string, flags int) (File, int, error) {
	return tryLock(path, flags, unix.LOCK_SH)
}

func tryLock(path string, flags, how int) (File, int, error) {
	for {
		d, err := Open(path, flags|unix.O_RDWR|unix.O_NOFOLLOW, 0o666)
		if err != nil {
			return d, 0, err
		}
		var st unix.Stat_t
		if err = d.do("lock", func() error { return unix.Flock(d.Fd, how|unix.LOCK_NB) }); err == nil {
			st, err = d.stat()
		}
		if err == nil && st.Nlink > 0 {
			return d, int(st.Size), nil
		}
		_ = d.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = ErrLocked
		}
		if err != nil {
			return d, 0, err
		}
		// The file was cleaned away between the open and the flock.
	}
}

// Use passes the contents of a newly opened file to use, which must not keep them. Most take one system call.
func (d File) Use(limit int, use func(data []byte) bool) bool {
	block := blocks.Get().(*[128 << 10]byte)
	defer blocks.Put(block)
	if n, err := unix.Pread(d.Fd, block[:], 0); err == nil && n < len(block) {
		return use(block[:n])
	}
	data, err := d.readAll(limit)
	return err == nil && use(data)
}
