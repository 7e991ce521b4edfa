package record

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// Use says what was read at a path. A higher one includes the lower.
type Use byte

// The uses.
const (
	// Statted covers the type, the permissions, the owner and a link's target.
	Statted Use = iota
	// Compiled covers the contents of a file that was only read as a module.
	Compiled
	// Read covers a file's contents, or the names and types in a folder.
	Read
)

// Fact is what was at a path.
type Fact struct {
	Path string `json:"path"`
	Use  Use    `json:"use,omitempty"`
	// Mode is 0 if there was nothing.
	Mode  uint32 `json:"mode,omitempty"`
	Owner uint64 `json:"owner,omitempty"`
	// Value is a link's target, a hash of the contents, or an error.
	Value string `json:"value,omitempty"`
	// Stamp is that of a link, or of contents that were read.
	Stamp uint64 `json:"stamp,omitempty"`
	// Young means racy: the contents could change again and keep the stamp.
	Young bool `json:"young,omitempty"`
}

// maxSize bounds what is hashed of one file.
const maxSize = 64 << 20

// Same reports whether an evaluation could not tell the two apart.
func (f *Fact) Same(other *Fact) bool {
	return f.Mode == other.Mode && f.Owner == other.Owner && f.Value == other.Value
}

// Now returns the fact as it is on disk, or as it was when stats, which may be nil, took its stat.
func (f *Fact) Now(stats *fileset.Stats) Fact {
	now, before := Fact{Path: f.Path, Use: f.Use}, stats.Began()
	st, err := stats.Lstat(f.Path)
	if err != nil {
		if !errors.Is(err, unix.ENOENT) {
			now.Value = err.Error()
		}
		return now
	}
	now.Mode, now.Owner = uint32(st.Mode), uint64(st.Uid)<<32|uint64(st.Gid)
	if f.Use == Statted && !now.is(unix.S_IFLNK) {
		return now
	}
	now.Stamp = uint64(stamp.Of(st))
	if now.Stamp == f.Stamp && !f.Young {
		now.Value = f.Value
		return now
	}
	now.Young = stamp.Racy(st, before)
	if now.Value, err = now.read(); err != nil {
		// The error may pass without a change to the file.
		now.Value, now.Young = err.Error(), true
	}
	return now
}

func (f *Fact) is(kind uint32) bool { return f.Mode&unix.S_IFMT == kind }

var errUnreadable = errors.New("not a regular file of at most 64 MiB")

func (f *Fact) read() (string, error) {
	hash := sha256.New()
	switch {
	case f.is(unix.S_IFLNK):
		return os.Readlink(f.Path)
	case f.is(unix.S_IFDIR):
		entries, err := os.ReadDir(f.Path)
		if err != nil {
			return "", err
		}
		for _, entry := range entries {
			_, _ = fmt.Fprintf(hash, "%d %s/", entry.Type(), entry.Name())
		}
	case f.is(unix.S_IFREG):
		file, err := os.OpenFile(f.Path, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			return "", err
		}
		defer func() { _ = file.Close() }()
		size, err := io.CopyBuffer(hash, io.LimitReader(file, maxSize+1), make([]byte, 8<<10))
		if err != nil {
			return "", err
		}
		if size > maxSize {
			return "", errUnreadable
		}
	default:
		return "", errUnreadable
	}
	return hex.EncodeToString(hash.Sum(nil)), nil
}
