// Package statefile stores what a run derives and could derive again, so a missing or damaged file is no error.
// A file holds a header that names its format and version, the data, and an XXH64 checksum of both.
package statefile

import (
	"bytes"
	"encoding/binary"
	"io"
	"os"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/nadle-go/nadle/internal/atomicfile"
)

const (
	checksumSize = 8
	maxSize      = 256 << 20
)

// Encode returns the bytes of a state file.
func Encode(header string, data []byte) []byte {
	file := append(append(make([]byte, 0, len(header)+len(data)+checksumSize), header...), data...)
	return binary.LittleEndian.AppendUint64(file, xxhash.Sum64(file))
}

// Decode returns the part of file that is its data, or nil if the checksum or the header is wrong.
func Decode(header string, file []byte) []byte {
	end := len(file) - checksumSize
	if end < 0 || xxhash.Sum64(file[:end]) != binary.LittleEndian.Uint64(file[end:]) {
		return nil
	}
	if data, ok := bytes.CutPrefix(file[:end], []byte(header)); ok {
		return data
	}
	return nil
}

// Read returns the data of the state file at path, or nil. It follows no link, and does not block on a FIFO.
func Read(path, header string) []byte {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() > maxSize {
		return nil
	}
	file := make([]byte, info.Size())
	if _, err := io.ReadFull(f, file); err != nil {
		return nil
	}
	return Decode(header, file)
}

// Write replaces the state file at path, if it can. Only the user can read it, since it may hold a config's secret.
func Write(path, header string, data []byte) { _ = atomicfile.Write(path, Encode(header, data), 0o600) }
