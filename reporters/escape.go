package reporters

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/nadle-go/nadle/reporters/internal/plain"
	"github.com/nadle-go/nadle/reporters/internal/terminal"
)

// escapeLine returns a line of a task or a config for an agent, with its newline. The line gets a leading space if it
// could be mistaken for a status line, or on stderr for the record of a failure.
func (r *Reporter) escapeLine(stream terminal.Target, line []byte) []byte {
	if startsWithOurWord(line) || r.terminal.Reaches(stream, terminal.Stderr) && resemblesRecord(line) {
		return slices.Concat([]byte{' '}, line, []byte{'\n'})
	}
	return slices.Concat(line, []byte{'\n'})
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
	case "DONE", "READY", "UP-TO-DATE", "FROM-CACHE", "SKIPPED", "FAILED", "CANCELED", "REPRO", "LOG",
		"CORRECTED", "FLAKY", "SAME", "SUCCESS", "FAILURES", "CRITICAL", "HOTSPOT", "USAGE":
		return true
	case "why":
		return bytes.Contains(line, []byte(": "))
	}
	return false
}

// resemblesRecord also matches a record whose key is spelled with \u escapes.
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
