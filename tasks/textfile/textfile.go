// Package textfile reads text files as people save them.
//
// Invariants: the result is UTF-8 without a byte-order mark and keeps its line
// numbers, and a read never blocks on a FIFO or a device.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
	"unicode/utf16"
	"unicode/utf8"
)

const maxSize = 64 << 20

// Read returns the decoded text of a regular file. Its errors are *fs.PathError.
func Read(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	refuse := func(cause error) ([]byte, error) { return nil, &fs.PathError{Op: "read", Path: path, Err: cause} }
	tooLarge := func() ([]byte, error) { return refuse(fmt.Errorf("larger than the limit of %d MiB", maxSize>>20)) }
	switch {
	case info.IsDir():
		return refuse(syscall.EISDIR)
	case !info.Mode().IsRegular():
		return refuse(errors.New("not a regular file"))
	case info.Size() > maxSize:
		return tooLarge()
	}
	buffer := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	if _, err := buffer.ReadFrom(io.LimitReader(file, maxSize+1)); err != nil {
		return nil, err
	}
	if buffer.Len() > maxSize {
		return tooLarge()
	}
	text, err := Decode(buffer.Bytes())
	if err != nil {
		return refuse(err)
	}
	return text, nil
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
