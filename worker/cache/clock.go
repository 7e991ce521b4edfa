package cache

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A file that changes twice within one tick of its file system's clock keeps its
// ctime. These are the ages from which a stamp is trusted.
const (
	// tickMargin is several ticks of the slowest kernel clock.
	tickMargin = 50 * time.Millisecond
	// secondsMargin is for times in whole seconds, which FAT rounds to two.
	secondsMargin = 2*time.Second + tickMargin
)

// clock knows how finely file systems tell changes apart.
type clock struct {
	probed sync.Once
	// exact is a device on which any change after a stat gets a new ctime, as with
	// the multigrain timestamps of Linux 6.13. No file on it is too recent.
	exact atomic.Pointer[uint64]
}

func (*clock) now() int64 { return time.Now().UnixNano() }

// tooRecent reports whether a file could change again and keep its ctime. The time
// now is from before the stat.
func (c *clock) tooRecent(st *unix.Stat_t, now int64) bool {
	if exact := c.exact.Load(); exact != nil && *exact == uint64(st.Dev) {
		return false
	}
	return isRecent(st, now)
}

// isRecent reports whether a file's last change may have come after a moment.
func isRecent(st *unix.Stat_t, now int64) bool {
	age := time.Duration(now - st.Ctim.Nano())
	return age < tickMargin || st.Ctim.Nsec == 0 && age < secondsMargin
}

// probe measures, once, the file system of a file of ours. No coarse clock ticks
// three times within half a millisecond.
func (c *clock) probe(d descriptor) {
	c.probed.Do(func() {
		st, err := d.stat()
		var times [4]int64
		for i := range times {
			if err != nil || unix.Fchmod(d.fd, uint32(st.Mode)&0o777) != nil {
				return
			}
			st, err = d.stat()
			if times[i] = st.Ctim.Nano(); i > 0 && times[i] <= times[i-1] {
				return
			}
		}
		if time.Duration(times[3]-times[0]) < time.Millisecond/2 {
			c.exact.Store(new(uint64(st.Dev)))
		}
	})
}
