package migrate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"unicode/utf8"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/textfile"
)

// readJSON decodes a file that may have comments and trailing commas into each of
// targets. It reports whether there is such a file.
func readJSON(file string, targets ...any) (found bool, err error) {
	text, err := textfile.Read(file)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return true, protocol.Failf(protocol.ConfigurationError, "Cannot read %s: %v.", file, errors.Unwrap(err))
	}
	broken := func(offset int64, cause string) (bool, error) {
		return true, project.BrokenFile(file, bytes.Count(text[:max(offset-1, 0)], []byte("\n"))+1, cause)
	}
	blankExtras(text)
	for offset, r := range string(text) {
		if r == utf8.RuneError && !bytes.HasPrefix(text[offset:], []byte("\ufffd")) {
			return broken(int64(offset+1), "this line is not valid UTF-8; save the file as UTF-8")
		}
	}
	for _, target := range targets {
		err := json.Unmarshal(text, target)
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return broken(syntax.Offset, syntax.Error())
		}
		if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return broken(mismatch.Offset, fmt.Sprintf("a JSON %s does not belong at %q", mismatch.Value, "."+mismatch.Field))
		}
	}
	return true, nil
}

// blankExtras turns comments and trailing commas into spaces, so that offsets hold.
func blankExtras(text []byte) {
	comma := -1
	for i := 0; i < len(text); i++ {
		rest, length := text[i:], 0
		switch {
		case bytes.HasPrefix(rest, []byte("//")):
			if length = bytes.IndexAny(rest, "\r\n"); length < 0 {
				length = len(rest)
			}
		case bytes.HasPrefix(rest, []byte("/*")):
			end := bytes.Index(rest[2:], []byte("*/"))
			if end < 0 {
				return
			}
			length = end + len("/**/")
		case rest[0] == '"':
			for i, comma = i+1, -1; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case rest[0] == ',':
			comma = i
		case (rest[0] == '}' || rest[0] == ']') && comma >= 0:
			text[comma], comma = ' ', -1
		case rest[0] > ' ':
			comma = -1
		}
		for j := range length {
			if rest[j] != '\n' {
				rest[j] = ' '
			}
		}
	}
}
