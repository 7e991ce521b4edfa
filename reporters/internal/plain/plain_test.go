package plain

import (
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func linesOf(pieces ...string) (lines []string) {
	filter := Filter{Line: func(text []byte, _ bool) { lines = append(lines, string(text)) }}
	for _, piece := range pieces {
		filter.Add([]byte(piece))
	}
	filter.Flush()
	return lines
}

func TestWhatATerminalWouldShow(t *testing.T) {
	for given, want := range map[string]string{
		"a\tb é語\n\nc":                             "a\tb é語||c",
		"\x1b[1;38;5;9mred\x1b[0m \x1b(Bx\x1b7":    "red x",
		"\x1b]8;;http://x\x1b\\link\x1b]8;;\a.":    "link.",
		"\x1b]0;never ended\nnext":                 "|next",
		"\u009b31mwide":                            "wide",
		"10%\r50%\r100%\r\ndone\r":                 "100%|done",
		"1/2\x1b[2K\x1b[1G2/2\n":                   "2/2",
		"1/2\x1b[99D2/2":                           "2/2",
		"gone\r\x1b[K":                             "",
		"spin |\b/\b-":                             "spin -",
		"a\vb\fc\u0085d\u2028e\x00\x1c\u202e\x7ff": "a b c d ef",
		"\xff\xe8\xaa":                             "\ufffd\ufffd\ufffd",
	} {
		if got := strings.Join(linesOf(given), "|"); got != want {
			t.Errorf("%q gives %q, want %q", given, got, want)
		}
	}
}

func TestLinesAreTextHoweverTheInputIsSplit(t *testing.T) {
	atoms := []string{
		"\x1b", "[", "]", "1", "G", "K", "m", "\\", "\a", "\b", "\r", "\n", "\x00",
		"é", "\xc2", "\x9b", "\x85", "\u2028", "語", " ",
	}
	rapid.Check(t, func(t *rapid.T) {
		input := strings.Join(rapid.SliceOf(rapid.SampledFrom(atoms)).Draw(t, "input"), "")
		at := rapid.IntRange(0, len(input)).Draw(t, "at")
		lines := linesOf(input)
		if split := linesOf(input[:at], input[at:]); !slices.Equal(lines, split) {
			t.Fatalf("whole %q, split %q", lines, split)
		}
		for _, line := range lines {
			if !utf8.ValidString(line) ||
				strings.ContainsFunc(line, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Zl) }) {
				t.Fatalf("%q is not text", line)
			}
		}
	})
}

func TestAnEndlessLineKeepsItsEnds(t *testing.T) {
	pieces := slices.Concat([]string{"start"}, slices.Repeat([]string{strings.Repeat("語", 9999)}, 50), []string{"end"})
	line := linesOf(pieces...)[0]
	if len(line) > cutLine || !utf8.ValidString(line) || !strings.HasPrefix(line, "start語") ||
		!strings.HasSuffix(line, "語end") || strings.Count(line, cutMark) != 1 {
		t.Errorf("got %d bytes: %q", len(line), line)
	}
}
