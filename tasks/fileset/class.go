package fileset

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

type span struct{ low, high rune }

// class is a set of characters, such as "[a-z_]".
type class struct {
	negated bool
	spans   []span
}

func (c *class) matches(r rune) bool {
	return c.negated != slices.ContainsFunc(c.spans, func(s span) bool { return s.low <= r && r <= s.high })
}

// classLength returns the length of the class that text starts with, or 0 if it
// is not closed. A "]" that comes first is a member.
func classLength(text string) int {
	i := 1
	if i < len(text) && (text[i] == '!' || text[i] == '^') {
		i++
	}
	for first := i; i < len(text); i++ {
		if name, ok := posixName(text[i:]); ok {
			i += len(name) + len("[::]") - 1
		} else if text[i] == '\\' {
			i++
		} else if text[i] == ']' && i > first {
			return i + 1
		}
	}
	return 0
}

// posixName returns the name in a leading "[:name:]".
func posixName(text string) (string, bool) {
	rest, ok := strings.CutPrefix(text, "[:")
	if !ok {
		return "", false
	}
	after := strings.TrimLeft(rest, "abcdefghijklmnopqrstuvwxyz")
	return rest[:len(rest)-len(after)], strings.HasPrefix(after, ":]")
}

// posixBounds returns the first and last character of each range of a named class.
func posixBounds(name string) string {
	return map[string]string{
		"alnum": "09AZaz", "alpha": "AZaz", "ascii": "\x00\x7f", "blank": "  \t\t", "cntrl": "\x00\x1f\x7f\x7f",
		"digit": "09", "graph": "!~", "lower": "az", "print": " ~", "punct": "!/:@[`{~", "space": "  \t\r",
		"upper": "AZ", "word": "09AZaz__", "xdigit": "09AFaf",
	}[name]
}

// parseClass reads source, brackets included.
func parseClass(source string) (term, error) {
	var c class
	body := source[1 : len(source)-1]
	if body[0] == '!' || body[0] == '^' {
		c.negated, body = true, body[1:]
	}
	for body != "" {
		if name, ok := posixName(body); ok {
			bounds := posixBounds(name)
			if bounds == "" {
				return term{}, fmt.Errorf("there is no class '[:%s:]'", name)
			}
			for ; bounds != ""; bounds = bounds[2:] {
				c.spans = append(c.spans, span{rune(bounds[0]), rune(bounds[1])})
			}
			body = body[len(name)+len("[::]"):]
			continue
		}
		var s span
		s.low, body = cutMember(body)
		s.high = s.low
		if len(body) > 1 && body[0] == '-' {
			s.high, body = cutMember(body[1:])
		}
		c.spans = append(c.spans, s)
	}
	if slices.ContainsFunc(c.spans, func(s span) bool { return s.high < s.low }) {
		single := func(s span) bool { return s.high == s.low }
		if c.negated || strings.Contains(source, "/") || !slices.ContainsFunc(c.spans, single) {
			return term{}, fmt.Errorf("a range in '%s' runs backwards", source)
		}
		return term{text: source}, nil // "[user-id]" can only be a name
	}
	return term{kind: classTerm, class: &c, text: source}, nil
}

func cutMember(body string) (rune, string) {
	if body[0] == '\\' && len(body) > 1 {
		body = body[1:]
	}
	r, size := utf8.DecodeRuneInString(body)
	return r, body[size:]
}
