package lockfile

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// pnpm and Yarn write a small subset of YAML, and Yarn 1 a format of the same shape. A YAML library takes seconds on
// a large lock file, so this file splits the text by its indentation, one level at a time.

// entry is a key, with the rest of its line and the deeper lines below it.
type entry struct{ key, value, body string }

// splitter keeps the first error of many calls.
type splitter struct {
	// classic is for Yarn 1, where a space parts a key from its value.
	classic bool
	err     error
}

func (s *splitter) fail(line string) {
	if s.err == nil {
		s.err = fmt.Errorf("the line %.60q is not understood", line)
	}
}

// entries returns those of a mapping. One that is written on its key's line must be empty.
func (s *splitter) entries(mapping entry) (entries []entry) {
	if mapping.value != "" && mapping.value != "{}" {
		s.fail(mapping.value)
	}
	text, depth, start := mapping.body, -1, 0
	var opening string
	closeLast := func(end int) {
		if len(entries) > 0 {
			entries[len(entries)-1].body, opening = opening+text[start:end], ""
		}
	}
	end, explicit := 0, false
	for line := range strings.Lines(text) {
		end += len(line)
		content := strings.TrimLeft(line, " ")
		indent := len(line) - len(content)
		if depth >= 0 && indent > depth {
			continue
		}
		if content = strings.TrimRight(content, " \r\n"); content == "" || content[0] == '#' {
			continue
		}
		switch {
		case indent < depth:
			s.fail(content)
		case explicit && content[0] == ':':
			// YAML spells a very long key as "? KEY", and then has ":" in place of the body's first space.
			opening, start, explicit = strings.Replace(line, ":", " ", 1), end, false
			if strings.TrimSpace(opening) == "{}" {
				opening = ""
			}
		default:
			closeLast(end - len(line))
			content, explicit = strings.CutPrefix(content, "? ")
			if explicit {
				content += ":"
			}
			entries, depth, start = append(entries, s.cut(content)), indent, end
		}
	}
	closeLast(len(text))
	return entries
}

func (s *splitter) cut(line string) entry {
	if key, ok := strings.CutSuffix(line, ":"); ok && s.classic {
		return entry{key: key}
	}
	separator := ": "
	if s.classic {
		separator = " "
	}
	key, value, found := strings.Cut(line, separator)
	if !found {
		key, found = strings.CutSuffix(line, ":")
	}
	if !found || key == "" || strings.ContainsAny(key[:1], "-<=>|&*!{[\t") {
		s.fail(line)
	}
	return entry{key: s.unquote(key), value: strings.TrimLeft(value, " ")}
}

func (s *splitter) unquote(text string) string {
	if text == "" || text[0] != '"' && text[0] != '\'' {
		return text
	}
	if text[0] == '\'' && len(text) > 1 && strings.HasSuffix(text, "'") {
		return strings.ReplaceAll(text[1:len(text)-1], "''", "'")
	}
	plain, err := strconv.Unquote(text)
	if err != nil {
		s.fail(text)
	}
	return plain
}

// scalar returns a value that is one word or string.
func (s *splitter) scalar(e entry) string {
	if strings.TrimSpace(e.body) != "" && !strings.HasPrefix(strings.TrimSpace(e.body), "#") {
		s.fail(cmp.Or(e.value, e.key))
	}
	return s.unquote(e.value)
}

func find(entries []entry, key string) entry {
	for _, e := range entries {
		if e.key == key {
			return e
		}
	}
	return entry{}
}

// flat returns all of an entry's value, without what a formatter may change.
func (e entry) flat() string {
	return strings.Map(func(r rune) rune {
		if r <= ' ' || r == '"' || r == '\'' || r == ',' {
			return -1
		}
		return r
	}, e.value+e.body)
}
