package run

import (
	"bytes"
	"flag"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestLinesStayWholeHoweverTheyArrive(t *testing.T) {
	check.NoError(t, flag.Set("rapid.seed", "1"))
	rapid.Check(t, func(t *rapid.T) {
		var text []byte
		lengths := rapid.SampledFrom([]int{0, 1, 80, protocol.MaxChunk - 1, protocol.MaxChunk})
		for _, length := range rapid.SliceOfN(lengths, 1, 6).Draw(t, "lengths") {
			text = append(text, strings.Repeat("x", length)+rapid.SampledFrom([]string{"\n", "\r\n"}).Draw(t, "ending")...)
		}
		var got []byte
		l := lines{emit: func(output protocol.Output) {
			if !bytes.HasSuffix(output.Data, []byte("\n")) {
				t.Fatalf("a piece of %d bytes ends inside a line", len(output.Data))
			}
			got = append(got, output.Data...)
		}}
		for rest := text; len(rest) > 0; {
			n := min(len(rest), rapid.SampledFrom([]int{1, 2, 4096, protocol.MaxChunk}).Draw(t, "chunk"))
			l.write(protocol.Output{Data: bytes.Clone(rest[:n])})
			rest = rest[n:]
		}
		if !bytes.Equal(got, text) {
			t.Fatalf("got %d bytes of %d", len(got), len(text))
		}
	})
}

func TestUnfinishedLinesAreNotHeldForEver(t *testing.T) {
	var pieces []string
	l := lines{emit: func(output protocol.Output) { pieces = append(pieces, string(output.Data)) }}
	l.write(protocol.Output{Data: []byte("10%\r20%")})
	l.write(protocol.Output{Channel: protocol.ChannelLog, Data: []byte("logged\n")})
	l.write(protocol.Output{Data: []byte("tail")})
	l.flush()
	if got := strings.Join(pieces, "|"); got != "10%\r|20%|logged\n|tail" {
		t.Errorf("got %q", got)
	}
	for range 100 {
		l.write(protocol.Output{Data: make([]byte, protocol.MaxChunk)})
	}
	if held := len(l.open[protocol.ChannelStdout]); held > protocol.MaxChunk {
		t.Errorf("%d bytes of an endless line are held", held)
	}
}
