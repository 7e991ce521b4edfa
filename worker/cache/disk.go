package cache

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// descriptor is an open file without the system calls that os.File spends on
// trying to poll it, which would double the cost of a small read.
type descriptor struct {
	fd   int
	path string
}

// uninterrupted calls call until no signal interrupts it.
func uninterrupted(call func() error) error {
	for {
		if err := call(); err == nil || !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (d descriptor) do(op string, call func() error) error {
	if err := uninterrupted(call); err != nil {
		return &fs.PathError{Op: op, Path: d.path, Err: err}
	}
	return nil
}

// readOnly opens a file as open does.
const readOnly = unix.O_RDONLY | unix.O_NONBLOCK | unix.O_NOCTTY

// open never blocks, even on a FIFO.
func open(path string, flags int, mode uint32) (descriptor, error) {
	return openAt(unix.AT_FDCWD, path, flags, mode)
}

func openAt(folder int, path string, flags int, mode uint32) (descriptor, error) {
	d := descriptor{path: path}
	err := d.do("open", func() (err error) {
		d.fd, err = unix.Openat(folder, path, flags|unix.O_CLOEXEC|unix.O_NONBLOCK|unix.O_NOCTTY, mode)
		return err
	})
	return d, err
}

func create(path string, mode uint32) (descriptor, error) {
	return open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, mode)
}

func (d descriptor) Read(p []byte) (n int, err error) {
	err = d.do("read", func() (err error) {
		n, err = unix.Read(d.fd, p)
		return err
	})
	switch {
	case err != nil:
		return 0, err
	case n == 0:
		return 0, io.EOF
	}
	return n, nil
}

func (d descriptor) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		err = d.do("write", func() error {
			n, err := unix.Write(d.fd, p[written:])
			written += max(n, 0)
			return err
		})
	}
	return written, err
}

func (d descriptor) Close() error {
	if err := unix.Close(d.fd); err != nil {
		return &fs.PathError{Op: "close", Path: d.path, Err: err}
	}
	return nil
}

func (d descriptor) stat() (st unix.Stat_t, err error) {
	err = d.do("stat", func() error { return unix.Fstat(d.fd, &st) })
	return st, err
}

// readAll reads a regular file of at most limit bytes.
func (d descriptor) readAll(limit int) ([]byte, error) {
	st, err := d.stat()
	if err != nil {
		return nil, err
	}
	if st.Mode&unix.S_IFMT != unix.S_IFREG || st.Size > int64(limit) {
		return nil, fmt.Errorf("%s is not a file of at most %d bytes", d.path, limit)
	}
	data := make([]byte, st.Size)
	_, err = io.ReadFull(d, data)
	return data, err
}

// names lists a folder from where it was left, in no order, and stops at an error.
func (d descriptor) names() (names []string) {
	block := blocks.Get().(*[128 << 10]byte)
	defer blocks.Put(block)
	for {
		n, _ := unix.ReadDirent(d.fd, block[:])
		if n <= 0 {
			return names
		}
		_, _, names = unix.ParseDirent(block[:n], -1, names)
	}
}

// readFile reads a file of the cache, which is never a link.
func readFile(path string, limit int) ([]byte, error) {
	d, err := open(path, unix.O_RDONLY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = d.Close() }()
	return d.readAll(limit)
}

// writeNew creates a file, and leaves none if it cannot write it whole.
func writeNew(path string, data []byte) error {
	d, err := create(path, 0o666)
	if err != nil {
		return err
	}
	_, err = d.Write(data)
	if err = errors.Join(err, d.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// rename is os.Rename without its look at the target.
func rename(from, to string) error {
	return descriptor{path: to}.do("rename to", func() error { return unix.Rename(from, to) })
}

// unlink removes a file that may not be there, in one system call.
func unlink(path string) { _ = unix.Unlink(path) }

var blocks = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// copyFile is copyExactly for a file of the project.
func (c *Cache) copyFile(ctx context.Context, w io.Writer, path string, size int64) (fingerprint, error) {
	file, err := c.openFile(path)
	if err != nil {
		return fingerprint{}, err
	}
	defer file.Close()
	return copyExactly(ctx, w, file, path, size)
}

// copyExactly writes the size bytes of a file to w, and returns their fingerprint. It
// fails if the file has another size, so it ends even on one that never does.
func copyExactly(ctx context.Context, w io.Writer, file io.Reader, path string, size int64) (fingerprint, error) {
	block := blocks.Get().(*[128 << 10]byte)
	defer blocks.Put(block)

	hash := sha256.New()
	for left := size; ; {
		if err := ctx.Err(); err != nil {
			return fingerprint{}, err
		}
		n, err := file.Read(block[:])
		if err != nil && !errors.Is(err, io.EOF) {
			return fingerprint{}, err
		}
		if left -= int64(n); left < 0 || err != nil && left > 0 {
			return fingerprint{}, fmt.Errorf("%s does not have the expected %d bytes", path, size)
		}
		hash.Write(block[:n])
		if _, err := w.Write(block[:n]); err != nil {
			return fingerprint{}, err
		}
		if left == 0 && n < len(block) {
			return fingerprint(hash.Sum(nil)), nil
		}
	}
}
