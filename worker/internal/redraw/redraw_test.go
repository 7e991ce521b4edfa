package redraw

import (
	"slices"
	"testing"
)

func TestFilter(t *testing.T) {
	for written, want := range map[string]string{
		"\x1b[31mred\x1b[0m\n":                               "\x1b[31mred\x1b[0m\n",
		"\x1bc\x1b[2J\x1b[H\x1b[?25l\x1b]0;title\atext\n":    "text\n",
		"\x1b]8;;http://a\x1b\\link\x1b]8;;\a":               "\x1b]8;;http://a\x1b\\link\x1b]8;;\a",
		"1%\x1b[2K\x1b[1G2%":                                 "1%\r\x1b[K\r2%",
		"\x1b[?2026hlog\nframe\nframe\n\x1b[2Alog 2\nlast\n": "log\nlog 2\nlast\n",
		"a stray \x1b\x01 and an open \x1b]title\nthe end":   "a stray \x01 and an open ]title\nthe end",
	} {
		for _, size := range []int{1, len(written)} {
			var got []byte
			f := New(func(data []byte) { got = append(got, data...) })
			for piece := range slices.Chunk([]byte(written), size) {
				f.Write(piece)
				// However slow the machine is, there is no pause between the pieces.
				f.written = f.written.AddDate(1, 0, 0)
			}
			f.Flush()
			if string(got) != want {
				t.Errorf("%q in pieces of %d gave %q, want %q", written, size, got, want)
			}
		}
	}
}
