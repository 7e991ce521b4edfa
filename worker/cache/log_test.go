package cache

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

// logEnd is how much of each end of a task's output its log keeps.
const logEnd = 1 << 20

func (b *bench) lastLog() (text string) {
	_, output, err := b.open().LastLog(b.dispatch.Task.ID)
	check.NoError(b.t, err)
	names := map[protocol.Channel]string{
		protocol.ChannelStdout: "stdout", protocol.ChannelCommand: "command", protocol.ChannelWarn: "warn",
	}
	for _, piece := range output {
		text += fmt.Sprintf("<%s>%s", names[piece.Channel], piece.Data)
	}
	return text
}

func TestLogIsTheSameHoweverOutputIsCut(t *testing.T) {
	const printed = "one\r\n\r\n\r10%\r20%\r\r\n\n#nadle stderr\n#nad\n\x00\xff"
	for size := 1; size <= len(printed); size++ {
		b := newBench(t)
		e := b.check()
		for rest := printed; rest != ""; rest = rest[min(size, len(rest)):] {
			e.Print(protocol.ChannelStdout, []byte(rest[:min(size, len(rest))]))
		}
		e.Print(protocol.ChannelWarn, []byte("careful\n"))
		stored, err := os.ReadFile(b.finish(e, false))
		check.NoError(t, err)
		want := "#nadle log 1\n#nadle stdout\none\n\n10%\n20%\n\n#nadle #nadle stderr\n#nad\n\x00\xff\n#nadle warn\ncareful\n"
		if string(stored) != want {
			t.Fatalf("in pieces of %d, stored %q", size, stored)
		}
		got, want := b.lastLog(), "<stdout>one\n\n10%\n20%\n\n#nadle stderr\n#nad\n\x00\xff\n<warn>careful\n"
		if got != want {
			t.Fatalf("read back %q", got)
		}
	}
}

func TestLogKeepsBothEnds(t *testing.T) {
	for _, lines := range []int{logEnd / 16, 2 * logEnd / 16, 2*logEnd/16 + 1, 7 * logEnd / 16} {
		b := newBench(t)
		e := b.check()
		for i := range lines {
			e.Print(protocol.Channel(i/1000%2), fmt.Appendf(nil, "line %010d\n", i))
		}
		b.finish(e, true)
		_, output, err := b.open().LastLog("root:build")
		check.NoError(t, err)
		next, kept := 0, 0
		for _, piece := range output {
			for line := range bytes.Lines(piece.Data) {
				if bytes.HasPrefix(line, []byte("[")) {
					var omitted int
					_, err := fmt.Sscanf(string(line), "[%d bytes", &omitted)
					check.NoError(t, err)
					next += omitted / 16
					continue
				}
				if string(line) != fmt.Sprintf("line %010d\n", next) || piece.Channel != protocol.Channel(next/1000%2) {
					t.Fatalf("of %d lines, number %d is %q on channel %d", lines, next, line, piece.Channel)
				}
				next, kept = next+1, kept+len(line)
			}
		}
		if next != lines || kept > 2*logEnd || kept < min(lines*16, 2*logEnd-16) {
			t.Errorf("of %d lines, %d are accounted for and %d bytes kept", lines, next, kept)
		}
	}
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
