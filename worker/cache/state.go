package cache

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"path/filepath"

	"github.com/cespare/xxhash/v2"
)

// A state file holds something that a run derives, so trouble with one is never an error.
// It is a header that names its format and version, the data, and a checksum of both.
const (
	checksumSize = 8
	maxState     = 256 << 20
)

// ReadState returns the data of a file in StateDir, or nil unless that is whole and has the header.
func ReadState(cacheDir, name, header string) []byte {
	file, err := readFile(filepath.Join(StateDir(cacheDir), name), maxState)
	end := len(file) - checksumSize
	if err != nil || end < 0 || xxhash.Sum64(file[:end]) != binary.LittleEndian.Uint64(file[end:]) {
		return nil
	}
	if data, ours := bytes.CutPrefix(file[:end], []byte(header)); ours {
		return data
	}
	return nil
}

// WriteState replaces a file in StateDir, if it can. Only the user can read the file,
// since a config may have put a secret in it.
func WriteState(cacheDir, name, header string, data []byte) {
	if MakeStateDir(cacheDir) != nil {
		return
	}
	temporary := filepath.Join(StateDir(cacheDir), rand.Text())
	d, err := create(temporary, 0o600)
	if err != nil {
		return
	}
	file := append(append(make([]byte, 0, len(header)+len(data)+checksumSize), header...), data...)
	_, err = d.Write(binary.LittleEndian.AppendUint64(file, xxhash.Sum64(file)))
	if errors.Join(err, d.Close()) != nil || rename(temporary, filepath.Join(StateDir(cacheDir), name)) != nil {
		unlink(temporary)
	}
}
