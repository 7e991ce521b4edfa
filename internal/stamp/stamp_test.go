package stamp

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// The values are those that the first release computed, and stored in users' caches and snapshots.
func TestStoredValues(t *testing.T) {
	st := &unix.Stat_t{Dev: 1, Ino: 2, Size: 3, Mode: 0o100644, Mtim: unix.NsecToTimespec(4), Ctim: unix.NsecToTimespec(5)}
	got := [...]Stamp{Of(st), Stamp(0).Add(st), Stamp(0).Add(st).Add(st)}
	if want := [...]Stamp{0xbc50ebd6bc8fa148, 0xc9949d3bba00d112, 0xb4c98ec8b4ac031d}; got != want {
		t.Errorf("got %#x, want %#x", got, want)
	}
}

func TestRacy(t *testing.T) {
	for _, c := range []struct {
		changed, now time.Duration
		want         bool
	}{
		{time.Second + 1, time.Second + 49*time.Millisecond, true},
		{time.Second + 1, time.Second + 51*time.Millisecond, false},
		{time.Second, 3 * time.Second, true},
		{time.Second, 4 * time.Second, false},
		{time.Hour + 1, time.Second, true},
	} {
		st := &unix.Stat_t{Ctim: unix.NsecToTimespec(int64(c.changed))}
		if got := new(Clock).Racy(st, time.Unix(0, int64(c.now))); got != c.want {
			t.Errorf("changed at %v and seen at %v: racy is %v", c.changed, c.now, got)
		}
	}
}
