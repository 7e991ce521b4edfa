// Package json5 turns JSON5, and so JSON with comments or trailing commas, into JSON.
package json5

import (
	"bytes"
	"strconv"
	"strings"
)

// ToJSON rewrites what JSON lacks, and keeps each token on its line, apart from those after a string of several lines.
// It checks nothing: what is no JSON5 comes out as text that a JSON decoder refuses.
func ToJSON(text []byte) []byte {
	out := make([]byte, 0, len(text))
	// comma is the place in out of a comma that only spaces have followed, or -1.
	comma := -1
	for len(text) > 0 {
		c, n := text[0], 1
		switch {
		case c <= ' ':
			out, text = append(out, c), text[1:]
			continue
		case bytes.HasPrefix(text, []byte("//")):
			_, text, _ = bytes.Cut(text, []byte("\n"))
			out = append(out, '\n')
			continue
		case bytes.HasPrefix(text, []byte("/*")) && bytes.Contains(text[2:], []byte("*/")):
			var comment []byte
			comment, text, _ = bytes.Cut(text[2:], []byte("*/"))
			out = append(append(out, ' '), bytes.Repeat([]byte("\n"), bytes.Count(comment, []byte("\n")))...)
			continue
		case bytes.HasPrefix(text, []byte("/*")):
			return append(out, text...)
		case c == '"' || c == '\'':
			out, n = appendString(out, text)
		case strings.IndexByte(punctuation, c) >= 0:
			if comma >= 0 && (c == '}' || c == ']') {
				out[comma] = ' '
			}
			out = append(out, c)
		default:
			for n < len(text) && text[n] > ' ' && strings.IndexByte(punctuation, text[n]) < 0 {
				n++
			}
			out = appendWord(out, string(text[:n]), bytes.HasPrefix(bytes.TrimSpace(text[n:]), []byte(":")))
		}
		text, comma = text[n:], -1
		if c == ',' {
			comma = len(out) - 1
		}
	}
	return out
}

const punctuation = "{}[],:/"

// appendString appends the string that text starts with, and returns its length in text.
func appendString(out, text []byte) ([]byte, int) {
	out = append(out, '"')
	for i := 1; i < len(text); i++ {
		switch c := text[i]; {
		case c == text[0]:
			return append(out, '"'), i + 1
		case c == '"':
			out = append(out, `\"`...)
		case c == '\t':
			out = append(out, `\t`...)
		case c != '\\' || i+1 == len(text):
			out = append(out, c)
		default:
			i++
			switch c = text[i]; c {
			case '"', '\\', 'b', 'f', 'n', 'r', 't', 'u':
				out = append(out, '\\', c)
			case 'x':
				out = append(out, `\u00`...)
			case '0':
				out = append(out, `\u0000`...)
			case 'v':
				out = append(out, `\u000b`...)
			case '\r':
				if bytes.HasPrefix(text[i:], []byte("\r\n")) {
					i++
				}
			case '\n':
			default:
				out = append(out, c)
			}
		}
	}
	return out, len(text)
}

// appendWord appends a key without quotes, a number or a literal.
func appendWord(out []byte, word string, isKey bool) []byte {
	if isKey {
		return append(append(append(out, '"'), word...), '"')
	}
	if unsigned := strings.TrimLeft(word, "+-"); unsigned == "Infinity" || unsigned == "NaN" {
		return append(out, "null"...)
	}
	if whole, err := strconv.ParseInt(word, 0, 64); err == nil {
		return strconv.AppendInt(out, whole, 10)
	}
	if number, err := strconv.ParseFloat(word, 64); err == nil {
		return strconv.AppendFloat(out, number, 'g', -1, 64)
	}
	return append(out, word...)
}
