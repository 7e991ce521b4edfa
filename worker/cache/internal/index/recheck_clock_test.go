package index

import (
	"testing"
	"time"
)

func TestAConfigFromBeforeTheClockWasSetBackHasNotChanged(t *testing.T) {
	loaded := time.Now()
	for offset, want := range map[time.Duration]bool{-time.Hour: false, time.Second: true, time.Hour: false} {
		if got := changedBetween(loaded.Add(offset).UnixNano(), loaded, loaded.Add(time.Minute)); got != want {
			t.Errorf("a ctime %v after the load: got %v", offset, got)
		}
	}
}
