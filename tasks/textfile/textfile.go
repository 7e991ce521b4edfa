// Package textfile reads text files as people save them. Its names are exported only for this module.
//
// Invariants: the result is UTF-8 without a byte-order mark and keeps its line
// numbers, and a read never blocks on a FIFO or a device.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
	"unicode/utf16"
	"unicode/utf8"
)

const maxSize = 64 << 20

// Read returns the decoded text of a regular file. Its errors are *fs.PathError.
func Read(path string) ([]byte, error) {
	// An os.File would double the cost of a small read, by trying to poll it.
	fd, err := uninterrupted(func() (int, error) {
		return syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	})
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer func() { _ = syscall.Close(fd) }()
	refuse := func(cause error) ([]byte, error) { return nil, &fs.PathError{Op: "read", Path: path, Err: cause} }
	tooLarge := func() ([]byte, error) { return refuse(fmt.Errorf("larger than the limit of %d MiB", maxSize>>20)) }
	var st syscall.Stat_t
	switch _, err := uninterrupted(func() (int, error) { return 0, syscall.Fstat(fd, &st) }); {
	case err != nil:
		return refuse(err)
	case st.Mode&syscall.S_IFMT == syscall.S_IFDIR:
		return refuse(syscall.EISDIR)
	case st.Mode&syscall.S_IFMT != syscall.S_IFREG:
		return refuse(errors.New("not a regular file"))
	case st.Size > maxSize:
		return tooLarge()
	}
	data := make([]byte, 0, st.Size+1)
	// A file that gave the size that it stated, and not a byte more, needs no second read.
	for n := -1; n != 0 && (len(data) == 0 || int64(len(data)) != st.Size); {
		data = slices.Grow(data, 1)
		if n, err = uninterrupted(func() (int, error) { return syscall.Read(fd, data[len(data):cap(data)]) }); err != nil {
			return refuse(err)
		}
		data = data[:len(data)+n]
		if len(data) > maxSize {
			return tooLarge()
		}
	}
	text, err := Decode(data)
	if err != nil {
		return refuse(err)
	}
	return text, nil
}

func uninterrupted(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, syscall.EINTR) {
			return n, err
		}
	}
}

// Decode turns UTF-8 or UTF-16 into UTF-8 without a byte-order mark. UTF-16
// without a mark is recognised when it starts with an ASCII character. Bytes that
// are not valid UTF-8 are kept, as Node accepts them too. The result may share
// memory with data.
func Decode(data []byte) ([]byte, error) {
	var err error
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		err = errors.New("UTF-32 is not supported; save the file as UTF-8")
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		data, err = fromUTF16(data, binary.LittleEndian)
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		data, err = fromUTF16(data, binary.BigEndian)
	}
	if err != nil {
		return nil, err
	}
	// A tool that does not know the mark takes it for text and adds another.
	return bytes.TrimLeft(data, "\ufeff"), nil
}

// fromUTF16 refuses damage, which a library decoder would turn into U+FFFD.
func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(data)/2)
	for len(data) >= 2 {
		r := rune(order.Uint16(data))
		width := 2
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			width = 4
		}
		text = utf8.AppendRune(text, r)
		data = data[width:]
	}
	if len(data) > 0 {
		return nil, fmt.Errorf("line %d is not valid UTF-16; save the file as UTF-8", bytes.Count(text, []byte("\n"))+1)
	}
	return text, nil
}
