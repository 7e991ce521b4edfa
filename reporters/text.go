package reporters

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/charmbracelet/x/ansi"
)

// oneLine makes a user's text safe to print within a line. It removes escape sequences, and replaces control
// characters, bidirectional ones included, with spaces.
func oneLine(text string) string {
	if !strings.ContainsFunc(text, isControl) {
		return text
	}
	return strings.Map(func(r rune) rune {
		if isControl(r) {
			return ' '
		}
		return r
	}, ansi.Strip(strings.ToValidUTF8(text, "?")))
}

func isControl(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7f
	}
	return r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// pad fills text with spaces up to a width in cells.
func pad(text string, width int) string {
	return text + strings.Repeat(" ", max(width-ansi.StringWidth(text), 0))
}

// shellWord quotes a word for a POSIX shell, if it needs that.
func shellWord(word string) string {
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_./:=@%+,", r)
	}
	switch {
	case word != "" && !strings.ContainsFunc(word, special):
		return word
	case !strings.ContainsFunc(word, isControl):
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	var b strings.Builder
	for _, c := range []byte(word) {
		if c < ' ' || c > '~' || c == '\'' || c == '\\' {
			fmt.Fprintf(&b, `\%03o`, c)
		} else {
			b.WriteByte(c)
		}
	}
	return "$'" + b.String() + "'"
}

// duration rounds down to at most two units: 950ms, 59s, 2m5s, 1h20m.
func duration(d time.Duration) string {
	in := func(d, unit time.Duration, name string) string { return strconv.FormatInt(int64(d/unit), 10) + name }
	switch {
	case d < time.Second:
		return in(max(d, 0), time.Millisecond, "ms")
	case d < time.Minute:
		return in(d, time.Second, "s")
	case d < time.Hour && d%time.Minute < time.Second:
		return in(d, time.Minute, "m")
	case d < time.Hour:
		return in(d, time.Minute, "m") + in(d%time.Minute, time.Second, "s")
	case d%time.Hour < time.Minute:
		return in(d, time.Hour, "h")
	}
	return in(d, time.Hour, "h") + in(d%time.Hour, time.Minute, "m")
}

func memory(bytes int64) string {
	switch {
	case bytes < 1<<20:
		return fmt.Sprintf("%d KiB", bytes>>10)
	case bytes < 1<<30:
		return fmt.Sprintf("%d MiB", bytes>>20)
	}
	return fmt.Sprintf("%.1f GiB", float64(bytes)/(1<<30))
}

// count joins a number and a noun, which is singular for 0 as well.
func count(n int, noun string) string {
	if n > 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
