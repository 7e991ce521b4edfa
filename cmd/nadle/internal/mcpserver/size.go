package mcpserver

import (
	"bytes"
	"encoding/json"
	"strings"
)

// A result is within 8 KB. resultBytes bounds the lists that make up most of one, and textBytes its text and records.
const resultBytes, textBytes = 7000, 7800

// encode leaves "<", ">" and "&" as they are.
func encode(value any) string {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // The types are our own.
	return string(bytes.TrimSpace(text.Bytes()))
}

// fitting returns the first items whose JSON is within limit, and the number of the others.
func fitting[T any](items []T, limit int) (first []T, omitted int) {
	for i, item := range items {
		if limit -= len(encode(item)) + len(","); limit < 0 {
			return items[:i], len(items) - i
		}
	}
	return items, 0
}

// narrowed cuts the ends of a text's lines until its JSON is within limit. --brief has bounded the text itself, but
// escapes can double its size. A REPRO command stays whole.
func narrowed(text string, limit int) string {
	const widest, narrowest, mark = 400, 10, " [...]\n"
	for width := widest; len(encode(text)) > limit && width >= narrowest; width = width * 3 / 4 {
		var cut strings.Builder
		for line := range strings.Lines(text) {
			if len(line) > width+len(mark) && !strings.HasPrefix(line, "REPRO ") {
				line = strings.ToValidUTF8(line[:width], "") + mark
			}
			cut.WriteString(line)
		}
		text = cut.String()
	}
	return text
}
