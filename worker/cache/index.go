package cache

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"
)

// An index starts with one of these bytes, which its checksum leaves out.
const (
	// markAtRest means that the index knows all that the task has written.
	markAtRest = '='
	// markBusy is set before the outputs change, and stays if the run is killed.
	markBusy = '!'
)

// The flags of a stored sighting.
const (
	flagYoung = 1 << iota
	flagImplicit
)

const indexHeader = "nadle-index 1\n"

// index is what a checkout last knew of a task's files. It is the stat index, the
// record that Shortcut checks, and the list of what a restore may remove.
type index struct {
	busy bool
	// scope stands for the place and the declarations of the outputs.
	scope fingerprint
	// seal and key are set if the sightings show the task to be up to date with that key.
	seal     seal
	key      key
	passesOn string
	seen     []sighting
}

func (x *index) encode() []byte {
	data := make([]byte, 0, 256+len(x.seen)*96)
	data = append(append(data, markAtRest), indexHeader...)
	data = append(append(append(data, x.scope[:]...), x.seal[:]...), x.key[:]...)
	data = append(append(data, x.passesOn...), 0)
	data = binary.LittleEndian.AppendUint32(data, uint32(len(x.seen)))
	for i := range x.seen {
		s := &x.seen[i]
		var flags byte
		if s.young {
			flags |= flagYoung
		}
		if s.implicit {
			flags |= flagImplicit
		}
		data = binary.LittleEndian.AppendUint64(data, uint64(s.stamp))
		data = binary.LittleEndian.AppendUint16(data, s.mode)
		data = append(append(data, byte(s.role), byte(s.origin), flags), s.sum[:]...)
		data = append(append(data, s.path...), 0)
	}
	return binary.LittleEndian.AppendUint64(data, xxhash.Sum64(data[1:]))
}

// decode reports whether data is an intact index of this version. It reuses the list that x has.
func (x *index) decode(data []byte) bool {
	const digests, fixed = 3 * 32, 8 + 2 + 3 + 32
	end := len(data) - 8
	if end < 1 || binary.LittleEndian.Uint64(data[end:]) != xxhash.Sum64(data[1:end]) {
		return false
	}
	// One string backs every path.
	text, ok := strings.CutPrefix(string(data[1:end]), indexHeader)
	if !ok || len(text) < digests {
		return false
	}
	x.busy = data[0] != markAtRest
	copy(x.scope[:], text)
	copy(x.seal[:], text[32:])
	copy(x.key[:], text[64:])
	if x.passesOn, text, ok = strings.Cut(text[digests:], "\x00"); !ok || len(text) < 4 {
		return false
	}
	count := int(binary.LittleEndian.Uint32(data[end-len(text):]))
	if text = text[4:]; count > len(text)/fixed {
		return false
	}
	// It outlives the rest.
	x.passesOn = strings.Clone(x.passesOn)
	x.seen = slices.Grow(x.seen[:0], count)[:count]
	for i := range x.seen {
		if len(text) < fixed {
			return false
		}
		s, item := &x.seen[i], data[end-len(text):]
		s.stamp, s.mode = stamp(binary.LittleEndian.Uint64(item)), binary.LittleEndian.Uint16(item[8:])
		s.role, s.origin = role(item[10]), origin(item[11])
		s.young, s.implicit = item[12]&flagYoung != 0, item[12]&flagImplicit != 0
		copy(s.sum[:], item[13:])
		if s.path, text, ok = strings.Cut(text[fixed:], "\x00"); !ok {
			return false
		}
	}
	return true
}

// readIndex reads a task's index without its lock, or returns nil. One that is being written fails its checksum.
func (c *Cache) readIndex(s slot) *index {
	if x := new(index); x.readAt(unix.AT_FDCWD, c.statePath(indexRoom, s)) {
		return x
	}
	return nil
}

func (x *index) readAt(folder int, name string) bool {
	d, err := openAt(folder, name, unix.O_RDONLY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return false
	}
	defer d.Close()
	return x.read(d)
}

// read reads a file from its start. Most indexes are read by one system call.
func (x *index) read(d descriptor) bool {
	block := blocks.Get().(*[128 << 10]byte)
	defer blocks.Put(block)
	n, err := unix.Pread(d.fd, block[:], 0)
	if err == nil && n < len(block) {
		return x.decode(block[:n])
	}
	if _, err := unix.Seek(d.fd, 0, io.SeekStart); err != nil {
		return false
	}
	data, err := d.readAll(maxMetadata)
	return err == nil && x.decode(data)
}

// lock is a task's index file under flock, which the kernel releases when the
// process dies. Being the lock, the file is rewritten in place and never replaced.
type lock struct {
	descriptor
	// size is at least that of the file.
	size int
}

var errLocked = errors.New("another run holds the lock")

// tryLock takes the lock on a file at once, or fails with errLocked.
func tryLock(path string, flags int) (*lock, error) {
	for {
		d, err := open(path, flags|unix.O_RDWR|unix.O_NOFOLLOW, 0o666)
		if err != nil {
			return nil, err
		}
		var st unix.Stat_t
		if err = d.do("lock", func() error { return unix.Flock(d.fd, unix.LOCK_EX|unix.LOCK_NB) }); err == nil {
			st, err = d.stat()
		}
		if err == nil && st.Nlink > 0 {
			return &lock{d, int(st.Size)}, nil
		}
		_ = d.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, errLocked
		}
		if err != nil {
			return nil, err
		}
		// The file was cleaned away between the open and the flock.
	}
}

// lock waits for a task's lock, and calls waiting once if it has to. It polls,
// since nothing could cancel a blocking flock.
func (c *Cache) lock(ctx context.Context, s slot, waiting func()) (held *lock, err error) {
	path := c.statePath(indexRoom, s)
	for pause := time.Millisecond; ; pause = min(2*pause, 50*time.Millisecond) {
		if c.enabled {
			err = c.inRoom(path, func() (err error) {
				held, err = tryLock(path, unix.O_CREAT)
				return err
			})
		} else {
			// A disabled cache makes no index, but keeps true the one that a task has.
			held, err = tryLock(path, 0)
		}
		if !errors.Is(err, errLocked) {
			return held, err
		}
		// A lock that is gone this soon was a Shortcut's, or hardly worth a line.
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

func (l *lock) read() *index {
	if x := new(index); x.read(l.descriptor) {
		return x
	}
	return nil
}

func (l *lock) overwrite(data []byte) error {
	return uninterrupted(func() error {
		n, err := unix.Pwrite(l.fd, data, 0)
		if err == nil && n < len(data) {
			return io.ErrShortWrite
		}
		return err
	})
}

// write replaces the index. If it cannot, it leaves none, which only costs time.
func (l *lock) write(x *index) {
	data := x.encode()
	if l.size = max(l.size, len(data)); l.overwrite(data) != nil {
		data = nil
	}
	if len(data) < l.size {
		_ = unix.Ftruncate(l.fd, int64(len(data)))
	}
}

func (l *lock) markBusy() {
	if l.overwrite([]byte{markBusy}) != nil {
		_ = unix.Ftruncate(l.fd, 0)
	}
}

func (l *lock) release() { _ = l.Close() }
