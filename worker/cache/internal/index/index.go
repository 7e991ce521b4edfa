package index

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nadle-go/nadle/internal/stamp"
	"github.com/nadle-go/nadle/internal/statefile"
	"github.com/nadle-go/nadle/worker/cache/internal/disk"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

// An index starts with one of these bytes, which its checksum leaves out.
const (
	// markAtRest means that the index knows all that the task has written.
	markAtRest = '='
	// markBusy is set before the outputs change, and stays if the run is killed.
	markBusy = '!'
)

// The flags of a stored State.
const (
	flagRacy = 1 << iota
	flagImplicit
	flagCovered
)

const indexHeader = "nadle-index 1\n"

// MaxSize bounds an index or a metadata file, at about two million files.
const MaxSize = 512 << 20

// Index is what a checkout last knew of a task's files. It saves hashing them again, it is what the fast check
// compares, and it lists what a restore may remove.
type Index struct {
	Busy bool
	// Scope stands for the place and the declarations of the outputs.
	Scope key.Sum
	// Dispatch and Key are set if Files show the task to be up to date with that key.
	Dispatch key.DispatchHash
	Key      key.Key
	// Fingerprint is the task's depkey.Fingerprint, as text.
	Fingerprint string
	Files       []State
	Stamps      Stamps
}

func (x *Index) encode() []byte {
	data := make([]byte, 0, 256+len(x.Files)*96+len(x.Stamps))
	data = append(append(append(data, x.Scope[:]...), x.Dispatch[:]...), x.Key[:]...)
	data = append(append(data, x.Fingerprint...), 0)
	data = binary.LittleEndian.AppendUint32(data, uint32(len(x.Files)))
	for i := range x.Files {
		s := &x.Files[i]
		var flags byte
		if s.Racy {
			flags |= flagRacy
		}
		if s.implicit {
			flags |= flagImplicit
		}
		if s.covered {
			flags |= flagCovered
		}
		data = binary.LittleEndian.AppendUint64(data, uint64(s.Stamp))
		data = binary.LittleEndian.AppendUint16(data, s.Mode)
		data = append(append(data, byte(s.Role), byte(s.Owner), flags), s.Sum[:]...)
		data = append(append(data, s.Path...), 0)
	}
	return append([]byte{markAtRest}, statefile.Encode(indexHeader, append(data, x.Stamps...))...)
}

// decode reports whether file is an intact index of this version. It reuses the list that x has.
func (x *Index) decode(file []byte) bool {
	const digests, fixed = 3 * 32, 8 + 2 + 3 + 32
	data := statefile.Decode(indexHeader, file[min(1, len(file)):])
	if len(data) < digests {
		return false
	}
	x.Busy = file[0] != markAtRest
	x.Scope, x.Dispatch, x.Key = key.Sum(data), key.DispatchHash(data[32:]), key.Key(data[64:])
	fingerprint, data, _ := bytes.Cut(data[digests:], []byte{0})
	if len(data) < 4 || int(binary.LittleEndian.Uint32(data)) > len(data[4:])/fixed {
		return false
	}
	count, data := int(binary.LittleEndian.Uint32(data)), data[4:]
	x.Fingerprint, x.Files = string(fingerprint), slices.Grow(x.Files[:0], count)[:count]
	// One string backs every path.
	var paths strings.Builder
	paths.Grow(min(len(data)-count*fixed, count*128))
	for i := range x.Files {
		path, rest, ok := bytes.Cut(data[min(fixed, len(data)):], []byte{0})
		if !ok {
			return false
		}
		paths.Write(path)
		x.Files[i] = State{
			Path: paths.String()[paths.Len()-len(path):], Sum: key.Sum(data[13:]),
			Stamp: stamp.Stamp(binary.LittleEndian.Uint64(data)), Mode: binary.LittleEndian.Uint16(data[8:]),
			Role: Role(data[10]), Owner: Owner(data[11]), Racy: data[12]&flagRacy != 0, implicit: data[12]&flagImplicit != 0,
			covered: data[12]&flagCovered != 0,
		}
		data = rest
	}
	x.Stamps = append(x.Stamps[:0], data...)
	return true
}

// Read reads a task's index without its lock, or returns nil. One that is being written fails its checksum.
func (p *Project) Read(task key.Name) *Index {
	if x := new(Index); x.readAt(p.Cache.State(layout.Indexes, task)) {
		return x
	}
	return nil
}

func (x *Index) readAt(path string) bool {
	file, err := disk.Open(path, unix.O_RDONLY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return false
	}
	defer file.Close()
	return file.Use(MaxSize, x.decode)
}

// Lock is a task's index file under flock. Being the lock, the file is rewritten in place and never replaced.
type Lock struct {
	file disk.File
	// size is at least that of the file.
	size int
}

// TryLock locks an existing index at once, or fails.
func (p *Project) TryLock(task key.Name) (*Lock, error) { return p.tryLock(task, 0, disk.TryLock) }

type locker = func(path string, flags int) (disk.File, int, error)

func (p *Project) tryLock(task key.Name, flags int, lock locker) (*Lock, error) {
	file, size, err := lock(p.Cache.State(layout.Indexes, task), flags)
	if err != nil {
		return nil, err
	}
	p.Clock.Probe(file.Fd)
	return &Lock{file, size}, nil
}

// Lock waits for a task's lock, and calls waiting once if it has to. It polls, since nothing can cancel an flock.
func (p *Project) Lock(ctx context.Context, task key.Name, waiting func()) (*Lock, error) {
	return p.lock(ctx, task, waiting, disk.TryLock)
}

// LockShared is Lock for one who only keeps the task from running, as others may at the same time.
func (p *Project) LockShared(ctx context.Context, task key.Name) (*Lock, error) {
	return p.lock(ctx, task, func() {}, disk.TryLockShared)
}

func (p *Project) lock(ctx context.Context, task key.Name, waiting func(), lock locker) (held *Lock, err error) {
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		if p.Options.Cache {
			err = p.Cache.Create(p.Cache.State(layout.Indexes, task), func() (err error) {
				held, err = p.tryLock(task, unix.O_CREAT, lock)
				return err
			})
		} else {
			// A disabled cache makes no index, but keeps true the one that a task has.
			held, err = p.TryLock(task)
		}
		if !errors.Is(err, disk.ErrLocked) {
			return held, err
		}
		// A lock that is gone sooner was a fast check's, or is hardly worth a line.
		if pause == 8*time.Millisecond {
			waiting()
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(pause):
		}
	}
}

// Read returns the index, or nil if it is missing or damaged. Call it once.
func (l *Lock) Read() *Index {
	if x := new(Index); l.file.Use(MaxSize, x.decode) {
		return x
	}
	return nil
}

func (l *Lock) overwrite(data []byte) error {
	return disk.Uninterrupted(func() error {
		n, err := unix.Pwrite(l.file.Fd, data, 0)
		if err == nil && n < len(data) {
			return io.ErrShortWrite
		}
		return err
	})
}

// Write replaces the index. If it cannot, it leaves none, which only costs time.
func (l *Lock) Write(x *Index) {
	data := x.encode()
	l.size = max(l.size, len(data))
	if l.overwrite(data) != nil {
		data = nil
	}
	if len(data) < l.size {
		_ = unix.Ftruncate(l.file.Fd, int64(len(data)))
	}
}

// MarkBusy comes before anything that may change the outputs, and Write after it.
func (l *Lock) MarkBusy() {
	if l.overwrite([]byte{markBusy}) != nil {
		_ = unix.Ftruncate(l.file.Fd, 0)
	}
}

// Release unlocks the index.
func (l *Lock) Release() { _ = l.file.Close() }
