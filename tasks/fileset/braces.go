package fileset

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const (
	maxAlternatives  = 10_000
	maxExpandedBytes = 1 << 20
	maxBraceGroups   = 64
)

type expansion struct {
	alternatives []string
	bytes        int
}

func tooManyAlternatives() error {
	return fmt.Errorf("its braces expand past the limit of %d patterns or %d MiB", maxAlternatives, maxExpandedBytes>>20)
}

func expandBraces(pattern string) ([]string, error) {
	var e expansion
	err := e.expand(pattern, 0, 0)
	return e.alternatives, err
}

// expand replaces the first group at or after from with each of its options.
func (e *expansion) expand(pattern string, from, groups int) error {
	for i := from; i < len(pattern); i = skipQuoted(pattern, i) {
		if pattern[i] != '{' {
			continue
		}
		groups++
		if groups > maxBraceGroups {
			return fmt.Errorf("it has more than the limit of %d brace groups", maxBraceGroups)
		}
		options, rest, err := braceOptions(pattern[i:])
		if err != nil {
			return err
		}
		if options == nil {
			continue
		}
		for _, option := range options {
			if i == 0 && option == "" && strings.HasPrefix(rest, "/") {
				option = "." // "{,src}/a" must not become the absolute "/a"
			}
			if err := e.expand(pattern[:i]+option+rest, i, groups); err != nil {
				return err
			}
		}
		return nil
	}
	e.alternatives = append(e.alternatives, pattern)
	e.bytes += len(pattern)
	if len(e.alternatives) > maxAlternatives || e.bytes > maxExpandedBytes {
		return tooManyAlternatives()
	}
	return nil
}

// skipQuoted returns the index after the byte, escape or class at i.
func skipQuoted(text string, i int) int {
	switch text[i] {
	case '\\':
		return i + 2
	case '[':
		return i + max(classLength(text[i:]), 1)
	}
	return i + 1
}

// braceOptions splits the group that text starts with. There are no options if
// the braces are plain text, as in "{name}".
func braceOptions(text string) (options []string, rest string, err error) {
	depth, start := 0, 1
	for i := 0; i < len(text); i = skipQuoted(text, i) {
		switch {
		case text[i] == '{':
			depth++
		case text[i] == ',' && depth == 1:
			options, start = append(options, text[start:i]), i+1
		case text[i] == '}' && depth > 1:
			depth--
		case text[i] == '}' && options == nil:
			options, err = rangeOptions(text[1:i])
			return options, text[i+1:], err
		case text[i] == '}':
			return append(options, text[start:i]), text[i+1:], nil
		}
	}
	return nil, "", errors.New(`'{' is never closed; write '\{' for the character`)
}

// rangeOptions expands "1..9", "01..10..3" or "a..e", and nothing else.
func rangeOptions(body string) ([]string, error) {
	parts := strings.Split(body, "..")
	if len(parts) < 2 || parts[0] == "" || strings.Contains(body, "{") {
		return nil, nil
	}
	malformed := fmt.Errorf("'{%s}' is not a range of numbers or of letters", body)
	stride := int64(1)
	if len(parts) > 2 {
		n, err := strconv.ParseInt(parts[2], 10, 32)
		if err != nil || len(parts) > 3 {
			return nil, malformed
		}
		stride = max(n, -n, 1)
	}
	first, errFirst := strconv.ParseInt(parts[0], 10, 62)
	last, errLast := strconv.ParseInt(parts[1], 10, 62)
	width := 0
	if padded(parts[0]) || padded(parts[1]) {
		width = max(len(parts[0]), len(parts[1]))
	}
	format := func(n int64) string { return fmt.Sprintf("%0*d", width, n) }
	if errFirst != nil || errLast != nil {
		from, to := []rune(parts[0]), []rune(parts[1])
		if len(from) != 1 || len(to) != 1 || errFirst == nil || errLast == nil {
			return nil, malformed
		}
		first, last = int64(from[0]), int64(to[0])
		format = func(n int64) string { return Escape(string(rune(n))) }
	}
	count := max(last-first, first-last)/stride + 1
	if count > maxAlternatives {
		return nil, tooManyAlternatives()
	}
	if last < first {
		stride = -stride
	}
	options := make([]string, count)
	for i := range count {
		options[i] = format(first + i*stride)
	}
	return options, nil
}

func padded(number string) bool {
	digits := strings.TrimPrefix(number, "-")
	return len(digits) > 1 && digits[0] == '0'
}
