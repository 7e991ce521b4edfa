package tasklog

import (
	"bytes"
	"fmt"
	"os"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/layout"
)

func closeAndRead(t *testing.T, log *Log) []protocol.Output {
	log.Close()
	_, output, err := Last(log.cache, "task", key.Key{})
	check.NoError(t, err)
	return output
}

func TestLogIsTheSameHoweverOutputIsCut(t *testing.T) {
	const printed = "one\r\n\r\n\r10%\r20%\r\r\n\n#nadle stderr\n#nad\n\x00\xff"
	for size := 1; size <= len(printed); size++ {
		log := New(&layout.Folder{Path: t.TempDir()}, "task")
		for rest := printed; rest != ""; rest = rest[min(size, len(rest)):] {
			log.Print(protocol.ChannelStdout, []byte(rest[:min(size, len(rest))]))
		}
		log.Print(protocol.ChannelWarn, []byte("careful\n"))
		output := closeAndRead(t, log)
		stored, err := os.ReadFile(log.Path)
		check.NoError(t, err)
		want := "#nadle log 1\n#nadle stdout\none\n\n10%\n20%\n\n#nadle #nadle stderr\n#nad\n\x00\xff\n#nadle warn\ncareful\n"
		if string(stored) != want {
			t.Fatalf("in pieces of %d, stored %q", size, stored)
		}
		got := ""
		for _, piece := range output {
			got += fmt.Sprintf("<%s>%s", channelNames[piece.Channel], piece.Data)
		}
		want = "<stdout>one\n\n10%\n20%\n\n#nadle stderr\n#nad\n\x00\xff\n<warn>careful\n"
		if got != want {
			t.Fatalf("read back %q", got)
		}
	}
}

func TestLogKeepsBothEnds(t *testing.T) {
	for _, lines := range []int{logEnd / 16, 2 * logEnd / 16, 2*logEnd/16 + 1, 7 * logEnd / 16} {
		log := New(&layout.Folder{Path: t.TempDir()}, "task")
		for i := range lines {
			log.Print(protocol.Channel(i/1000%2), fmt.Appendf(nil, "line %010d\n", i))
		}
		log.Shorten()
		output := closeAndRead(t, log)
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

func TestLogOfAFailureIsWholeUpToItsCap(t *testing.T) {
	piece := bytes.Repeat(append(bytes.Repeat([]byte("x"), 1023), '\n'), 64)
	for size, want := range map[int]int{8 * logEnd: 8 * logEnd, wholeSize + 4*logEnd: wholeSize + logEnd} {
		log := New(&layout.Folder{Path: t.TempDir()}, "task")
		for range size / len(piece) {
			log.Print(protocol.ChannelStdout, piece)
		}
		text := closeAndRead(t, log)[0].Data
		hasGap := bytes.Contains(text, []byte("omitted"))
		if len(text) < want-len(piece) || len(text) > want+len(piece) || hasGap != (want < size) {
			t.Errorf("of %d bytes, %d are kept", size, len(text))
		}
	}
}
