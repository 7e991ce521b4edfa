package cache

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func (b *bench) lastLog() (text string) {
	_, output, err := b.open().LastLog(b.dispatch.Task.ID)
	check.NoError(b.t, err)
	for _, piece := range output {
		text += map[protocol.Channel]string{protocol.ChannelCommand: "<command>"}[piece.Channel] + string(piece.Data)
	}
	return text
}

func TestLastLogFollowsTheLastRun(t *testing.T) {
	b := newBench(t)
	run := func(source, prints string, succeeds bool, wantPlace, wantLast string) {
		t.Helper()
		b.write("src/a", source)
		e := b.check()
		if !e.hit() {
			e.Print(protocol.ChannelCommand, []byte(prints))
		}
		if path := b.finish(e, succeeds); !strings.Contains(path, wantPlace) || (path == "") != (wantPlace == "") {
			t.Errorf("the log is at %q, want %q", path, wantPlace)
		}
		if got := b.lastLog(); got != wantLast {
			t.Errorf("the last log is %q, want %q", got, wantLast)
		}
	}
	run("1", "first", true, "/tasks/root_build/runs/", "<command>first\n")
	run("2", "broken", false, "/nadle-state/logs/", "<command>broken\n")
	run("1", "", true, "", "<command>first\n")
	run("3", "", false, "", "")
	run("4", "", true, "", "")
	run("1", "", true, "", "<command>first\n")
	b.options.Cache = false
	run("1", "uncached", true, "/nadle-state/logs/", "<command>uncached\n")
}
