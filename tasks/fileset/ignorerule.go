package fileset

import (
	"slices"
	"strings"
)

// ignoreRule is one line of an ignore file. Its syntax is git's and not that of a
// Set: it has no braces or groups, works on bytes, and knows nothing of dotfiles.
type ignoreRule struct {
	segments []ignoreSegment
	// anchored rules match the path from their file's folder, the others a name at any depth.
	anchored, negated, foldersOnly bool
}

// ignoreSegment matches one name, or with globstar any number of them.
type ignoreSegment struct {
	tokens   []ignoreToken
	globstar bool
}

// ignoreToken is a star, or else one byte: of a class if it has one.
type ignoreToken struct {
	star  bool
	char  byte
	class *[256]bool
}

// parseIgnoreFile leaves out the lines that git could match with nothing.
func parseIgnoreFile(text string) (rules []ignoreRule) {
	for line := range strings.Lines(strings.TrimPrefix(text, "\uFEFF")) {
		line, _, _ = strings.Cut(strings.TrimSuffix(strings.TrimSuffix(line, "\n"), "\r"), "\x00")
		if line == "" || line[0] == '#' {
			continue
		}
		var rule ignoreRule
		line, rule.negated = strings.CutPrefix(trimUnescapedSpaces(line), "!")
		line, rule.foldersOnly = strings.CutSuffix(line, "/")
		rule.anchored = strings.Contains(line, "/")
		if rule.segments = parseIgnorePattern(strings.TrimPrefix(line, "/")); rule.segments != nil {
			rules = append(rules, rule)
		}
	}
	return rules
}

func trimUnescapedSpaces(line string) string {
	end := 0
	for i := 0; i < len(line); i++ {
		if line[i] == '\\' {
			i++
		} else if line[i] == ' ' {
			continue
		}
		end = min(i+1, len(line))
	}
	return line[:end]
}

// parseIgnorePattern returns nil for a pattern that is malformed.
func parseIgnorePattern(text string) (segments []ignoreSegment) {
	var tokens []ignoreToken
	endSegment := func() {
		stars := len(tokens) > 1 && !slices.ContainsFunc(tokens, func(t ignoreToken) bool { return !t.star })
		segments, tokens = append(segments, ignoreSegment{tokens, stars}), nil
	}
	for text != "" {
		token := ignoreToken{char: text[0]}
		text = text[1:]
		switch token.char {
		case '*':
			token.star = true
		case '?':
			token.class, _ = parseIgnoreClass("!/]")
		case '[':
			if token.class, text = parseIgnoreClass(text); token.class == nil {
				return nil
			}
		case '\\':
			if text == "" {
				return nil
			}
			token.char, text = text[0], text[1:]
		}
		if token.char == '/' {
			endSegment()
		} else {
			tokens = append(tokens, token)
		}
	}
	endSegment()
	if last := segments[len(segments)-1]; last.globstar {
		// "a/**" is what lies in a, and not a itself.
		segments = append(segments, ignoreSegment{tokens: last.tokens})
	}
	return segments
}

// parseIgnoreClass reads what follows a "[", and returns nil if that is no class.
func parseIgnoreClass(text string) (class *[256]bool, rest string) {
	class = new([256]bool)
	negated := text != "" && (text[0] == '!' || text[0] == '^')
	if negated {
		text = text[1:]
	}
	previous := -1
	for first := true; first || !strings.HasPrefix(text, "]"); first = false {
		if name, after, ok := cutClassName(text); ok {
			ranges := gitBounds(name)
			if ranges == "" {
				return nil, ""
			}
			for ; ranges != ""; ranges = ranges[2:] {
				fill(class, int(ranges[0]), int(ranges[1]))
			}
			text, previous = after, -1
			continue
		}
		isRange := previous >= 0 && len(text) > 1 && text[0] == '-' && text[1] != ']'
		if isRange {
			text = text[1:]
		}
		if text = strings.TrimPrefix(text, `\`); text == "" {
			return nil, ""
		}
		char := int(text[0])
		text = text[1:]
		if isRange {
			fill(class, previous, char)
			previous = -1
		} else {
			class[char], previous = true, char
		}
	}
	for i := range class {
		class[i] = class[i] != negated
	}
	return class, text[1:]
}

func cutClassName(text string) (name, rest string, ok bool) {
	if text, ok = strings.CutPrefix(text, "[:"); ok {
		name, rest, ok = strings.Cut(text, "]")
	}
	name, closed := strings.CutSuffix(name, ":")
	return name, rest, ok && closed
}

func fill(class *[256]bool, from, to int) {
	for char := from; char <= to; char++ {
		class[char] = true
	}
}

// gitBounds is posixBounds as git has them.
func gitBounds(name string) string {
	switch name {
	case "ascii", "word":
		return ""
	case "space":
		return "\t\n\r\r  "
	}
	return posixBounds(name)
}

// matches takes the names from the folder of the rule's file down to a path.
func (r *ignoreRule) matches(names []string, folder bool) bool {
	if r.foldersOnly && !folder {
		return false
	}
	if !r.anchored {
		names = names[len(names)-1:]
	}
	return matchStars(len(r.segments), len(names),
		func(i int) bool { return r.segments[i].globstar },
		func(i, j int) bool { return r.segments[i].matches(names[j]) })
}

func (s *ignoreSegment) matches(name string) bool {
	return matchStars(len(s.tokens), len(name),
		func(i int) bool { return s.tokens[i].star },
		func(i, j int) bool {
			if token := &s.tokens[i]; token.class != nil {
				return token.class[name[j]]
			}
			return s.tokens[i].char == name[j]
		})
}

// matchStars matches a pattern of n parts with m items. A star takes any number of
// items and another part one. Going back to the last star alone is enough, so the time is n times m.
func matchStars(n, m int, star func(i int) bool, one func(i, j int) bool) bool {
	i, lastStar, taken := 0, -1, 0
	for j := 0; j < m; {
		switch {
		case i < n && star(i):
			i, lastStar, taken = i+1, i, j
		case i < n && one(i, j):
			i, j = i+1, j+1
		case lastStar >= 0:
			taken++
			i, j = lastStar+1, taken
		default:
			return false
		}
	}
	for i < n && star(i) {
		i++
	}
	return i == n
}
