package pane

import (
	"flag"
	"fmt"
	"strings"
	"testing"

	"github.com/charmbracelet/x/ansi"
	"pgregory.net/rapid"

	"github.com/nadle-go/nadle/internal/check"
)

func shown(p *Pane, position int) []string {
	return p.View(position, func(_ int, line string) string { return ansi.Strip(line) })
}

func TestLinesAreRedrawnAndWrappedAnew(t *testing.T) {
	p := New(8, 4, func([]byte) {})
	p.Print([]byte("0123456789\n"))
	check.Lines(t, shown(p, Latest), "01234567", "89")
	p.Resize(12, 4)
	p.Print([]byte("a\tb\n1%\n\x1b[A\x1b[K2%\rdone"))
	check.Lines(t, shown(p, Latest), "0123456789", "a       b", "done")
	p.Write([]byte("\x1b[?1049h\x1b[Heditor"))
	check.Lines(t, shown(p, Latest), "editor", "", "", "")
	p.End()
	check.Lines(t, shown(p, Latest), "0123456789", "a       b", "done")
}

func TestAQueryIsAnswered(t *testing.T) {
	answers := make(chan string, 1)
	p := New(8, 4, func(answer []byte) { answers <- string(answer) })
	p.Write([]byte("ab\x1b[6n"))
	check.Lines(t, []string{<-answers}, "\x1b[1;3R")
	p.End()
}

func TestAPositionStaysWhileOldLinesGo(t *testing.T) {
	p := New(20, 2, func([]byte) {})
	flood := func(from, to int) {
		for i := from; i < to; i++ {
			p.Print(fmt.Appendf(nil, "%d\n", i))
		}
	}
	flood(0, maxLines)
	position := p.Scroll(Latest, -10)
	flood(maxLines, maxLines+500)
	check.Lines(t, shown(p, position), "9988", "9989")
	check.Lines(t, shown(p, 0), "500", "501")
}

func TestAnyOutputStaysWithinThePane(t *testing.T) {
	pieces := rapid.SampledFrom([]string{
		"text", "界", "\r\n", "\n", "\r", "\t", "\b", "\x1b", "\xff", "\u009b", "\x1b[31m", "\x1b[2J", "\x1b[9A",
		"\x1b[99;99H", "\x1b[2;30r", "\x1b[5L", "\x1b[?1049h", "\x1b[?1049l", "\x1b]0;title\a", "\x1bc",
		strings.Repeat("long", 400),
	})
	check.NoError(t, flag.Set("rapid.seed", "1"))
	check.NoError(t, flag.Set("rapid.nofailfile", "true"))
	rapid.Check(t, func(t *rapid.T) {
		p := New(10, 5, func([]byte) {})
		defer p.End()
		for _, piece := range rapid.SliceOfN(pieces, 1, 30).Draw(t, "pieces") {
			p.Write([]byte(piece))
			if rapid.IntRange(0, 5).Draw(t, "resize") == 0 {
				p.Resize(rapid.IntRange(2, 30).Draw(t, "width"), rapid.IntRange(1, 8).Draw(t, "height"))
			}
			p.Cursor()
			rows := p.View(Latest, func(_ int, line string) string { return line })
			for _, row := range rows {
				if len(rows) > p.height || ansi.StringWidth(row) > p.width || !isSimple([]byte(row)) {
					t.Fatalf("in %d by %d cells: %q", p.width, p.height, rows)
				}
			}
		}
	})
}

func BenchmarkFlood(b *testing.B) {
	p, chunk := New(100, 40, func([]byte) {}), []byte(strings.Repeat("\x1b[32mGET\x1b[0m /api/items 200 in 3 ms\r\n", 100))
	b.SetBytes(int64(len(chunk)))
	for b.Loop() {
		p.Write(chunk)
	}
}
