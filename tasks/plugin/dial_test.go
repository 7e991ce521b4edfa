package plugin

import (
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nadle-go/nadle/internal/check"
)

// The clock is synctest's, so the hour takes no time.
func TestASessionOutlastsAPluginThatAnswersNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, theirs) }()
		session := check.Must(newSession(ours))
		defer session.Close()
		time.Sleep(time.Hour)
		if session.IsClosed() {
			t.Error("the session has closed")
		}
	})
}
