// Package mask hides the secrets that tasks announce with a line "::add-mask::VALUE", as on GitHub Actions.
package mask

import (
	"bytes"
	"cmp"
	"regexp"
	"slices"
	"strings"
	"sync"
)

const (
	// hidden stands for a secret, and notice for the line that announced one.
	hidden = "***"
	notice = "[a value was masked]"
)

// announcement matches the command in both of GitHub's syntaxes, also after white space and colour codes.
var announcement = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?m)(^|\r)(?:[ \t]|\x1b\[[0-9;]*m)*(?:::add-mask::|##\[add-mask\])([^\r\n\x1b]*)`)
})

// Set holds secrets. The zero Set is empty, and is not safe for concurrent use.
type Set struct {
	// secrets are sorted longest first, so that one which contains another is hidden whole.
	secrets []string
}

// Secrets returns a copy of the secrets.
func (s *Set) Secrets() []string { return slices.Clone(s.secrets) }

// Add adds a secret. Each line of it counts as one.
func (s *Set) Add(secret string) {
	for line := range strings.FieldsFuncSeq(secret, func(r rune) bool { return r == '\r' || r == '\n' }) {
		if line = strings.TrimSpace(line); line != "" && !slices.Contains(s.secrets, line) {
			s.secrets = append(s.secrets, line)
		}
	}
	slices.SortStableFunc(s.secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
}

// Filter takes whole lines of output. It learns the secrets that they announce, and returns the lines without any
// secret, and the announced values. It never changes text in place.
func (s *Set) Filter(text []byte) (filtered []byte, announced []string) {
	if bytes.Contains(text, []byte("add-mask")) {
		text = announcement().ReplaceAllFunc(text, func(line []byte) []byte {
			parts := announcement().FindSubmatch(line)
			value := strings.NewReplacer("%0D", "\r", "%0A", "\n", "%25", "%").Replace(string(parts[2]))
			s.Add(value)
			announced = append(announced, value)
			return slices.Concat(parts[1], []byte(notice))
		})
	}
	return s.Hide(text), announced
}

// Hide replaces the known secrets in text. It never changes text in place.
func (s *Set) Hide(text []byte) []byte {
	for _, secret := range s.secrets {
		if bytes.Contains(text, []byte(secret)) {
			text = bytes.ReplaceAll(text, []byte(secret), []byte(hidden))
		}
	}
	return text
}

// MayContinue reports whether an unfinished line may end within a secret, or within the announcement of one.
func (s *Set) MayContinue(line []byte) bool {
	endsWithin := func(text string) bool {
		for n := 1; n < len(text); n++ {
			if bytes.HasSuffix(line, []byte(text[:n])) {
				return true
			}
		}
		return false
	}
	command, start := "::add-mask", strings.TrimLeft(string(line), " \t")
	return strings.Contains(start, "add-mask") || len(start) > 1 && strings.HasPrefix(command, start) ||
		slices.ContainsFunc(s.secrets, endsWithin)
}
