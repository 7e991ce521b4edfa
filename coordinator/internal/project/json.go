package project

import (
	"bytes"
	"encoding/json"
)

// These functions split valid JSON. Every run parses each package.json, and json.Decoder costs more than reading one.

// eachMember visits the fields of an object in order. Any other value has none.
func eachField(object json.RawMessage, visit func(key string, value json.RawMessage)) {
	if len(object) == 0 || object[0] != '{' {
		return
	}
	for rest := skipSpace(object[1:]); rest[0] == '"'; {
		var key, value []byte
		key, rest = cutValue(rest)
		value, rest = cutValue(skipSpace(rest[len(":"):]))
		visit(stringOf(key), value)
		if rest[0] == ',' {
			rest = skipSpace(rest[1:])
		}
	}
}

func skipSpace(text []byte) []byte {
	for len(text) > 0 && text[0] <= ' ' {
		text = text[1:]
	}
	return text
}

// cutValue splits the first key or value off the rest of an object, and skips the spaces after it.
func cutValue(text []byte) (value, rest []byte) {
	depth := 0
	for i := 0; ; i++ {
		switch text[i] {
		case '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '{', '[':
			depth++
		case '}', ']', ',', ':', ' ', '\t', '\r', '\n':
			if depth == 0 {
				return text[:i:i], skipSpace(text[i:])
			}
			if text[i] == '}' || text[i] == ']' {
				depth--
			}
		}
	}
}

// stringOf returns "" for anything but a string.
func stringOf(value json.RawMessage) string {
	if len(value) == 0 || value[0] != '"' {
		return ""
	}
	if bytes.IndexByte(value, '\\') < 0 {
		return string(value[1 : len(value)-1])
	}
	var text string
	_ = json.Unmarshal(value, &text)
	return text
}
