// Package disk reads and writes files without the system calls that os.File spends on trying to poll them, which
// would double the cost of a small read.
package disk

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

// File is an open file.
type File struct {
	Fd   int
	path string
}

// Uninterrupted calls call until no signal interrupts it.
func Uninterrupted(call func() error) error {
	for {
		if err := call(); err == nil || !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (d File) do(op string, call func() error) error {
	if err := Uninterrupted(call); err != nil {
		return &fs.PathError{Op: op, Path: d.path, Err: err}
	}
	return nil
}

// ReadOnly holds the flags that make OpenFile read a file as Open does, without blocking.
const ReadOnly = unix.O_RDONLY | unix.O_NONBLOCK | unix.O_NOCTTY

// Open never blocks, even on a FIFO.
func Open(path string, flags int, mode uint32) (File, error) {
	d := File{path: path}
	err := d.do("open", func() (err error) {
		d.Fd, err = unix.Open(path, flags|unix.O_CLOEXEC|unix.O_NONBLOCK|unix.O_NOCTTY, mode)
		return err
	})
	return d, err
}

// Create fails if the file exists.
func Create(path string, mode uint32) (File, error) {
	return Open(path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, mode)
}

func (d File) Read(p []byte) (n int, err error) {
	err = d.do("read", func() (err error) {
		n, err = unix.Read(d.Fd, p)
		return err
	})
	if err == nil && n == 0 {
		return 0, io.EOF
	}
	return max(n, 0), err
}

func (d File) Write(p []byte) (written int, err error) {
	for written < len(p) && err == nil {
		err = d.do("write", func() error {
			n, err := unix.Write(d.Fd, p[written:])
			written += max(n, 0)
			return err
		})
	}
	return written, err
}

// Close closes the file.
func (d File) Close() error {
	if err := unix.Close(d.Fd); err != nil {
		return &fs.PathError{Op: "close", Path: d.path, Err: err}
	}
	return nil
}

func (d File) stat() (st unix.Stat_t, err error) {
	err = d.do("stat", func() error { return unix.Fstat(d.Fd, &st) })
	return st, err
}

// ReadAll reads an open regular file of at most limit bytes.
func ReadAll(file *os.File, limit int) ([]byte, error) {
	return File{int(file.Fd()), file.Name()}.readAll(limit)
}

// readAll reads a regular file of at most limit bytes.
func (d File) readAll(limit int) ([]byte, error) {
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

// ReadFile reads a file of the cache, which is never a link.
func ReadFile(path string, limit int) ([]byte, error) {
	d, err := Open(path, unix.O_RDONLY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = d.Close() }()
	return d.readAll(limit)
}

// MakeDirs is os.MkdirAll for a folder that is probably missing. It reports whether it was.
func MakeDirs(dir string) (made bool, err error) {
	mkdir := func() error { return unix.Mkdir(dir, 0o777) }
	if err = Uninterrupted(mkdir); errors.Is(err, unix.ENOENT) && filepath.Dir(dir) != dir {
		if _, err = MakeDirs(filepath.Dir(dir)); err == nil {
			err = Uninterrupted(mkdir)
		}
	}
	if err != nil {
		return false, os.MkdirAll(dir, 0o777)
	}
	return true, nil
}

// WriteNew creates a file, and leaves none if it cannot write it whole.
func WriteNew(path string, data []byte) error {
	d, err := Create(path, 0o666)
	if err != nil {
		return err
	}
	_, err = d.Write(data)
	if err = errors.Join(err, d.Close()); err != nil {
		_ = os.Remove(path)
	}
	return err
}

// Rename is os.Rename without its stat of the target.
func Rename(from, to string) error {
	return File{path: to}.do("rename to", func() error { return unix.Rename(from, to) })
}

// Move renames a file of at most limit bytes, or copies it to another file system and removes it.
func Move(from, to string, limit int) error {
	if err := Rename(from, to); !errors.Is(err, unix.EXDEV) {
		return err
	}
	data, err := ReadFile(from, limit)
	if err == nil {
		err = WriteNew(to, data)
	}
	if err == nil {
		Unlink(from)
	}
	return err
}

// Unlink removes a file that may not be there, in one system call.
func Unlink(path string) { _ = unix.Unlink(path) }

var blocks = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// Copy writes the size bytes of a file to w, and returns their SHA-256. It
// fails if the file has another size, so it ends even on one that never does.
func Copy(ctx context.Context, w io.Writer, file io.Reader, path string, size int64) ([sha256.Size]byte, error) {
	block := blocks.Get().(*[128 << 10]byte)
	defer blocks.Put(block)

	hash := sha256.New()
	for left := size; ; {
		if err := ctx.Err(); err != nil {
			return [sha256.Size]byte{}, err
		}
		n, err := file.Read(block[:])
		if err != nil && !errors.Is(err, io.EOF) {
			return [sha256.Size]byte{}, err
		}
		if left -= int64(n); left < 0 || err != nil && left > 0 {
			return [sha256.Size]byte{}, fmt.Errorf("%s does not have the expected %d bytes", path, size)
		}
		hash.Write(block[:n])
		if _, err := w.Write(block[:n]); err != nil {
			return [sha256.Size]byte{}, err
		}
		if left == 0 && n < len(block) {
			return [sha256.Size]byte(hash.Sum(nil)), nil
		}
	}
}

// List lists a folder. A link to one counts as empty, since we make none.
func List(dir string) []fs.DirEntry {
	if info, err := os.Lstat(dir); err != nil || !info.IsDir() {
		return nil
	}
	entries, _ := os.ReadDir(dir)
	return entries
}
