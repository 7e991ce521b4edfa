// Package stamp tells from a file's stat whether the file has changed, without reading it.
//
// Equal stamps prove equal contents unless the file was racy, in git's sense, when the first stamp was taken: a file
// that changes twice within one tick of its file system's clock keeps its times. A racy file must be read again.
package stamp

import (
	"encoding/binary"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"
)

// Stamp is a hash of the fields of a stat that a write or a replacement changes. Stamps are stored on disk, so the
// fields that Of and Add hash, and their order, are fixed.
type Stamp uint64

// Of returns the stamp of one file.
func Of(st *unix.Stat_t) Stamp {
	return hash(uint64(st.Dev), st.Ino, uint64(st.Size), uint64(st.Mtim.Nano()), uint64(st.Ctim.Nano()))
}

// Add returns a stamp that also covers st. The task cache starts from 0, and adds a link and then its target.
func (s Stamp) Add(st *unix.Stat_t) Stamp {
	return hash(uint64(s), uint64(st.Size), uint64(st.Mtim.Nano()), uint64(st.Ctim.Nano()), st.Ino, uint64(st.Mode))
}

func hash(fields ...uint64) Stamp {
	data := make([]byte, 0, 6*8)
	for _, field := range fields {
		data = binary.LittleEndian.AppendUint64(data, field)
	}
	return Stamp(xxhash.Sum64(data))
}

// Racy reports whether a file could change again and keep its stamp. The caller takes the time before the stat.
func Racy(st *unix.Stat_t, before time.Time) bool {
	// The margin is several ticks of the slowest kernel clock. FAT rounds its times to two whole seconds.
	const margin = 50 * time.Millisecond
	age := time.Duration(before.UnixNano() - st.Ctim.Nano())
	return age < margin || st.Ctim.Nsec == 0 && age < 2*time.Second+margin
}

// Clock knows of a device on which no file is racy, because any change after a stat gets a new ctime. That is so
// with the multigrain timestamps of Linux 6.13. It is safe for concurrent use.
type Clock struct {
	probed sync.Once
	exact  atomic.Pointer[uint64]
}

// Racy is the function Racy, but false on a device that Probe found exact.
func (c *Clock) Racy(st *unix.Stat_t, before time.Time) bool {
	exact := c.exact.Load()
	return (exact == nil || *exact != uint64(st.Dev)) && Racy(st, before)
}

// Probe tests the device of an open file, whose ctime it changes. Only the first call does anything.
func (c *Clock) Probe(fd int) {
	c.probed.Do(func() {
		var st unix.Stat_t
		var times [5]int64
		err := unix.Fstat(fd, &st)
		for i := range times {
			if err != nil || unix.Fchmod(fd, uint32(st.Mode)&0o777) != nil {
				return
			}
			err = unix.Fstat(fd, &st)
			times[i] = st.Ctim.Nano()
			if i > 0 && times[i] <= times[i-1] {
				return
			}
		}
		// No coarse clock ticks three times within half a millisecond. The first change does not count: after a pause
		// even an exact clock gives it the time of the last tick.
		if time.Duration(times[4]-times[1]) < time.Millisecond/2 {
			c.exact.Store(new(uint64(st.Dev)))
		}
	})
}
