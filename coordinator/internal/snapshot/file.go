package snapshot

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/worker/cache"
)

// A file is the header, the identity, the rest of the snapshot, and a checksum of all that.
const (
	header       = "nadle snapshot 1\n"
	checksumSize = 8
	maxSize      = 256 << 20
)

// path differs for each root and --config, so that they do not push one another out.
func (r Request) path() string {
	name := xxhash.Sum64String(r.Load.Root + "\x00" + r.Load.Workspaces[0].File)
	return filepath.Join(cache.StateDir(r.Options.CacheDir), fmt.Sprintf("snapshot-%016x", name))
}

// read returns nil unless there is a sound snapshot of that identity.
func (r Request) read(id digest) *snapshot {
	file, err := os.OpenFile(r.path(), os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() < checksumSize || info.Size() > maxSize {
		return nil
	}
	data := make([]byte, info.Size())
	if _, err := io.ReadFull(file, data); err != nil {
		return nil
	}
	data, checksum := data[:len(data)-checksumSize], data[len(data)-checksumSize:]
	body, ours := bytes.CutPrefix(data, append([]byte(header), id[:]...))
	if !ours || xxhash.Sum64(data) != binary.LittleEndian.Uint64(checksum) {
		return nil
	}
	s := &snapshot{identity: id}
	if s.decode(body) != nil {
		return nil
	}
	return s
}

// store writes a file that only the user can read, since a config may have put a secret in a task.
func (r Request) store(s *snapshot) {
	if r.ReadOnly {
		return
	}
	data, err := s.encode(append([]byte(header), s.identity[:]...))
	if err != nil || cache.MakeStateDir(r.Options.CacheDir) != nil {
		return
	}
	path := r.path()
	file, err := os.CreateTemp(filepath.Dir(path), "snapshot-*.tmp")
	if err != nil {
		return
	}
	_, err = file.Write(binary.LittleEndian.AppendUint64(data, xxhash.Sum64(data)))
	if errors.Join(err, file.Close()) != nil || os.Rename(file.Name(), path) != nil {
		_ = os.Remove(file.Name())
	}
}
