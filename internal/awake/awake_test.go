package awake

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTimeWithoutAReadingCountsAsOneGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock Clock
		start := clock.Now()
		time.Sleep(time.Hour)
		if counted := clock.Now() - start; counted != maxGap {
			t.Errorf("an hour counted as %v", counted)
		}
	})
}

func TestSleepLeavesOutAPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var clock Clock
		time.AfterFunc(250*time.Millisecond, func() { clock.Pause(true) })
		time.AfterFunc(250*time.Millisecond+time.Minute, func() { clock.Pause(false) })
		start := time.Now()
		if !clock.Sleep(time.Second, nil) || time.Since(start) != time.Minute+time.Second {
			t.Errorf("slept for %v", time.Since(start))
		}
	})
}

func TestSleepEndsAtStop(t *testing.T) {
	stop := make(chan struct{})
	close(stop)
	if new(Clock).Sleep(time.Hour, stop) {
		t.Error("Sleep reported a full sleep")
	}
}
