// Package yamlfault says on which line a YAML text stops making sense. The library names the line of the enclosing
// block instead, counts from 0 or 1 by the kind of error, and for some kinds names none.
//
// Invariants:
//   - Lines count from 1.
//   - A text over maxSearched is not parsed again, and keeps the library's line.
package yamlfault

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

const maxSearched = 1 << 20

// Locate returns the line and the cause of an error that the library gave for text.
func Locate(text []byte, err error) (line int, cause string) {
	cause = strings.TrimPrefix(err.Error(), "yaml: ")
	if listed, ok := errors.AsType[*yaml.TypeError](err); ok && len(listed.Errors) > 0 {
		cause = listed.Errors[0]
	}
	place, rest, _ := strings.Cut(cause, ": ")
	if named, err := strconv.Atoi(strings.TrimPrefix(place, "line ")); err == nil {
		line, cause = named, rest
	}
	if len(text) <= maxSearched {
		if found := search(text, cause); found > 0 {
			return found, cause
		}
	}
	return max(line, 1), cause
}

// search returns the fewest leading lines of text that give the same error as all of it.
// It returns 0 if cause is not a syntax error of text.
func search(text []byte, cause string) int {
	// For a block on line 1 the library reports the line of its end, which would differ with each cut.
	lines := slices.Collect(bytes.Lines(append([]byte("\n"), text...)))
	// Blank lines take the place of the rest, so that no cut ends on the faulty line.
	upTo := func(line int) string {
		return firstError(append(bytes.Join(lines[:line+1], nil), bytes.Repeat([]byte("\n"), len(lines)-line)...))
	}
	whole := upTo(len(lines) - 1)
	if !strings.HasSuffix(whole, cause) {
		return 0
	}
	return sort.Search(len(lines)-1, func(line int) bool { return upTo(line) == whole })
}

// firstError returns the first syntax error in any of the documents of text, or "".
func firstError(text []byte) string {
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		if err := decoder.Decode(new(yaml.Node)); errors.Is(err, io.EOF) {
			return ""
		} else if err != nil {
			return err.Error()
		}
	}
}
