package reporters

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/nadle-go/nadle/reporters/internal/plain"
)

// appendEscaped adds a line of someone else's, and its newline, to the agent
// reporter's text. It gets a leading space if it could pass for one of ours.
// With records, the line goes where the structured records do.
func appendEscaped(text, line []byte, records bool) []byte {
	if startsWithOurWord(line) || records && resemblesRecord(line) {
		text = append(text, ' ')
	}
	return append(append(text, line...), '\n')
}

func startsWithOurWord(line []byte) bool {
	word := make([]byte, 0, len("FROM-CACHE")+utf8.UTFMax)
	for rest := line; len(rest) > 0 && len(word) <= len("FROM-CACHE"); {
		r, size := utf8.DecodeRune(rest)
		if unicode.IsSpace(r) {
			break
		}
		if !invisible(r) {
			word = append(word, rest[:size]...)
		}
		rest = rest[size:]
	}
	switch string(word) {
	case "DONE", "UP-TO-DATE", "FROM-CACHE", "FAILED", "CANCELED", "REPRO", "LOG", "SUCCESS", "FAILURES", "CRITICAL", "HOTSPOT", "USAGE":
		return true
	case "why":
		return bytes.Contains(line, []byte(": "))
	}
	return false
}

// resemblesRecord allows for a key that is spelled with escapes.
func resemblesRecord(line []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeftFunc(line, invisible), []byte("{")) &&
		(bytes.Contains(line, []byte(`"errorCode"`)) || bytes.Contains(line, []byte(`\u00`)))
}

func invisible(r rune) bool { return r >= utf8.RuneSelf && unicode.In(r, unicode.Cf, unicode.Mn) }

// eachPlainLine splits a message into lines without escape codes. Nobody redraws
// a message, so a carriage return starts a new line and no text is lost.
func eachPlainLine(message string, use func(line []byte)) {
	filter := plain.Filter{Wrap: true, Line: func(line []byte, _ bool) { use(line) }}
	filter.Add([]byte(strings.ReplaceAll(strings.ReplaceAll(message, "\r\n", "\n"), "\r", "\n")))
	filter.Flush()
}

// plainMessage returns a message without escape codes.
func plainMessage(message string) string {
	var b strings.Builder
	eachPlainLine(message, func(line []byte) { b.WriteString(string(line) + "\n") })
	if strings.HasSuffix(message, "\n") {
		return b.String()
	}
	return strings.TrimSuffix(b.String(), "\n")
}
